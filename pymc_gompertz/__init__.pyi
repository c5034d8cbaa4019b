from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataError as DataError
from .errors import GompertzWarning as GompertzWarning
from .errors import ModelError as ModelError
from .model.priors import MultiSitePriors as MultiSitePriors
from .model.priors import Priors as Priors
