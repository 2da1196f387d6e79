"""Names that the command line lists in its help without loading any kernel."""

FAMILY_NAMES = ("gaussian", "bernoulli", "poisson", "exponential", "bounded", "gaussian-unknown")
STOPPING_RULES = ("heuristic", "proven", "product-mixture", "kaufmann-koolen", "never")
QUESTION_KEYWORDS = ("top", "above", "baseline", "margin", "within")
"""Each is a field of ``Problem``, a keyword of every function that asks a question, and a flag."""
DEFAULT_AGENT = "iat2"
