"""Names that the command line lists in its help without loading any kernel."""

FAMILY_NAMES = ("gaussian", "bernoulli", "poisson", "exponential", "bounded", "gaussian-unknown")
STOPPING_RULES = ("heuristic", "proven", "product-mixture", "kaufmann-koolen", "never")
DEFAULT_AGENT = "iat2"
DEFAULT_AGENTS = {"best": DEFAULT_AGENT, "top": "ids", "above": "least-index"}
