"""Which differences between values are only rounding, as when a time is measured as (t + d) − t."""

BESIDE_GAP, BESIDE_SIZE = 1e-5, 1e-13


def resolution_of(gap: float, size: float) -> float:
    """The largest spread that counts as none, where ``gap`` is to be decided between values of about this ``size``.

    The error of a difference depends on terms that we never see, so it is judged beside the gap as well as the size.
    """
    return max(BESIDE_GAP * abs(gap), BESIDE_SIZE * abs(size))
