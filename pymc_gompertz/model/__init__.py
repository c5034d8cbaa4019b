"""The model: its families, dynamics and priors, its PyMC graph, and recognising a user's graph."""

# Each is the name of a file in its folder. They stand here so that --help need not import those.
FAMILY_NAMES = ("poisson", "negative_binomial", "lognormal")
DYNAMICS_NAMES = ("gompertz", "gompertz_trend", "gompertz_transient", "random_walk", "exponential")
AVERAGE = "average"
INDEX_FAMILY = "lognormal"
# In a batch, the family that each series' values call for.
ANY_FAMILY = "auto"
DEFAULT_FAMILY, DEFAULT_DYNAMICS = FAMILY_NAMES[0], DYNAMICS_NAMES[0]
