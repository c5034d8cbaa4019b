"""The grid filter, which integrates log abundance out of one series.

It is the numerical filter and smoother of Kitagawa (1987), by the trapezoid rule. Centring the
grids on the joint mode, their spacing, and the crossing of stiff links are ours. None of those
changes the integral, and `run_passes` returns two checks of its error.
"""
