"""Example data."""

from pymc_gompertz.data.counts import CountData

__all__ = ["redstart"]

_REDSTART = "18 10 9 14 17 14 5 10 9 5 11 11 4 5 4 8 2 3 9 2 4 7 4 1 2 4 11 11 9 6"


def redstart() -> CountData:
    """Return 30 yearly counts of the American Redstart, 1966–1995.

    They are North American Breeding Bird Survey record 0214332808636, as published in Table 1
    of Dennis et al. (2006).
    """
    return CountData([int(count) for count in _REDSTART.split()], time=range(1966, 1996))
