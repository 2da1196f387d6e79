"""Families as a user would write them."""

import math
from dataclasses import dataclass, field

from scipy import stats

from bai_gym import ExponentialFamily


@dataclass
class MyPoisson(ExponentialFamily):
    mean_range = 0, math.inf

    def kl(self, mean, other):
        return mean * math.log(mean / other) - mean + other

    def variance(self, mean):
        return mean

    def distribution(self, mean):
        return stats.poisson(mean)


@dataclass
class NegativeBinomial(ExponentialFamily):
    r: float = 2.0
    mean_range = 0, math.inf

    def kl(self, mean, other):
        return mean * math.log(mean / other) - (mean + self.r) * math.log((mean + self.r) / (other + self.r))

    def variance(self, mean):
        return mean + mean**2 / self.r

    def distribution(self, mean):
        return stats.nbinom(self.r, self.r / (self.r + mean))


@dataclass
class Gamma(ExponentialFamily):
    shape: float = field(default=3.0, metadata={"above": 0})
    mean_range = 0, math.inf

    def kl(self, mean, other):
        return self.shape * (mean / other - 1 - math.log(mean / other))

    def variance(self, mean):
        return mean**2 / self.shape

    def distribution(self, mean):
        return stats.gamma(self.shape, scale=mean / self.shape)


@dataclass
class Binomial(ExponentialFamily):
    """The successes in some trials, plus ``start``."""

    trials: int = 4
    start: int = -1

    @property
    def mean_range(self):
        return self.start, self.start + self.trials

    def kl(self, mean, other):
        p, q = (mean - self.start) / self.trials, (other - self.start) / self.trials
        return self.trials * (p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)))

    def variance(self, mean):
        return (mean - self.start) * (1 - (mean - self.start) / self.trials)

    def distribution(self, mean):
        return stats.binom(self.trials, (mean - self.start) / self.trials, loc=self.start)


@dataclass
class Geometric(ExponentialFamily):
    """The trials up to the first success."""

    mean_range = 1, math.inf

    def kl(self, mean, other):
        return (mean - 1) * math.log((mean - 1) / (other - 1)) - mean * math.log(mean / other)

    def variance(self, mean):
        return mean * (mean - 1)

    def distribution(self, mean):
        return stats.geom(1 / mean)


@dataclass
class Normal(ExponentialFamily):
    sigma: float = 1.0
    mean_range = -math.inf, math.inf

    def kl(self, mean, other):
        return (mean - other) ** 2 / (2 * self.sigma**2)

    def variance(self, mean):
        return self.sigma**2

    def distribution(self, mean):
        return stats.norm(mean, self.sigma)


@dataclass
class InverseGaussian(ExponentialFamily):
    shape: float = 4.0
    mean_range = 0, math.inf

    def kl(self, mean, other):
        return self.shape * (mean - other) ** 2 / (2 * mean * other**2)

    def variance(self, mean):
        return mean**3 / self.shape

    def distribution(self, mean):
        return stats.invgauss(mean / self.shape, scale=self.shape)
