"""SciPy's newer random variables, under the names of its frozen distributions."""

from typing import Any


class Frozen:
    """One of scipy's newer distributions, such as ``Normal(mu=1, sigma=2)``, under the names of its frozen ones.

    ``name`` is that of the frozen distribution that it equals, if one is known.
    """

    def __init__(self, variable: Any, name: str | None = None) -> None:
        self.name = name
        self.ppf, self.isf, self.cdf, self.sf = variable.icdf, variable.iccdf, variable.cdf, variable.ccdf
        self.mean, self.median, self.std = variable.mean, variable.median, variable.standard_deviation
        self.support, self.variable = variable.support, repr(variable)


class FrozenDiscrete(Frozen):
    """A discrete ``Frozen``. It needs a class of its own, as continuous random variables have a ``pmf`` too."""

    def __init__(self, variable: Any) -> None:
        super().__init__(variable)
        self.pmf = variable.pmf


def as_frozen(arm: Any) -> Any:
    """One of scipy's newer random variables as a ``Frozen``. Anything else is returned as it is."""
    if not (hasattr(arm, "icdf") and hasattr(arm, "iccdf")):
        return arm
    kinds = {kind.__name__ for kind in type(arm).__mro__ if kind.__module__.startswith("scipy.")}
    return (
        FrozenDiscrete(arm) if "DiscreteDistribution" in kinds else Frozen(arm, "norm" if "Normal" in kinds else None)
    )
