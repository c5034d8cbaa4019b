"""The parameters as a point (θ1, log σ², atanh r) that may lie anywhere."""

import math
from collections.abc import Callable

import numpy as np


def to_values(point: np.ndarray) -> np.ndarray:
    """Return θ1, θ2 and b, along the first axis."""
    theta1, log_sigma2, atanh_r = point
    gap = 2 / (1 + np.exp(2 * atanh_r))
    return np.array([theta1, np.exp(log_sigma2) * np.cosh(atanh_r) ** 2, -gap])


def to_point(theta1: float, theta2: float, r: float) -> np.ndarray:
    """Return the point of these parameters."""
    return np.array([theta1, math.log(theta2 * (1 - r * r)), math.atanh(r)])


def derivative(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Return a Jacobian, to full precision, by a step along the imaginary axis."""
    return function(point[:, None] + 1e-30j * np.eye(len(point))).imag * 1e30
