"""The families, which are the models of the rewards.

Each file holds one's statistics, divergence, index and mixture.
"""

from bai_gym.families.bernoulli import Bernoulli
from bai_gym.families.bounded import Bounded
from bai_gym.families.exponential import Exponential
from bai_gym.families.family import Family
from bai_gym.families.gaussian import Gaussian
from bai_gym.families.gaussian_unknown import GaussianUnknown
from bai_gym.families.poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Gaussian, Bernoulli, Poisson, Exponential, Bounded, GaussianUnknown)
}
