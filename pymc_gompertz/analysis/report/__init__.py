"""A fit as one self-contained HTML page."""

from pymc_gompertz.analysis.report.page import render_report

__all__ = ["render_report"]
