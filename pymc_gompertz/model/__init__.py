"""The model: its families, dynamics and priors, its PyMC graph, and recognising a user's graph."""

# Each is the name of a file in its folder. They stand here so that --help need not import those.
FAMILY_NAMES = ("poisson", "negative_binomial")
DYNAMICS_NAMES = ("gompertz", "gompertz_trend", "gompertz_transient", "random_walk", "exponential")
AVERAGE = "average"
DEFAULT_FAMILY = FAMILY_NAMES[0]


class _Unchosen(str):
    """A default that can be told from the same word, typed."""


DEFAULT_DYNAMICS: str = _Unchosen(DYNAMICS_NAMES[0])
