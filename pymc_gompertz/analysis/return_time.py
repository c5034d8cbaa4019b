"""How fast a population returns to its equilibrium."""

import numpy as np
from numpy.typing import ArrayLike


def return_time(b: ArrayLike) -> np.ndarray:
    """Return the time steps in which a disturbance shrinks to 1/e: −1 / log |1 + b|."""
    with np.errstate(divide="ignore"):
        return 1 / np.abs(np.log(np.abs(1 + np.asarray(b, dtype=float))))
