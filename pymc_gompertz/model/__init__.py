"""The model: its families, dynamics and priors, its PyMC graph, and recognising a user's graph."""

# Each is the name of a file in its folder. They stand here so that --help need not import those.
FAMILY_NAMES = ("poisson", "negative_binomial")
DYNAMICS_NAMES = ("gompertz",)
DEFAULT_FAMILY = FAMILY_NAMES[0]
