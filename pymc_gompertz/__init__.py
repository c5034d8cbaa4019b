"""Exact, fast inference for the Gompertz population model of counts.

Names load on first use, so that PyMC, ArviZ and Matplotlib are imported only by calls that
need them. ``__init__.pyi`` lists the public names.
"""

import lazy_loader

from pymc_gompertz._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
