"""The agents for ``BAI-v0``, one to a file. All but ``Policy`` are a ``bai_gym.Rule``; copy one to start your own.

The files share this notation. There are K arms and N pulls so far. Arm a has Nₐ pulls and the sample mean mₐ. The
leader, written as arm 1, has the best sample mean, and the other arms are its rivals. ``at2.py`` defines a rival's
index Iₐ and the anchor g. The challenger is the rival with the smallest index.
"""

from agents.apt import APT
from agents.at2 import AT2, IAT2
from agents.beta_top_two import BetaTopTwo
from agents.dkm import DKM
from agents.eb_tc_epsilon import EBTCEpsilon
from agents.fixed_weights import FixedWeights
from agents.fws import FWS
from agents.greedy_top_two import GreedyTopTwo
from agents.ids import IDS
from agents.kl_lucb import KLLUCB
from agents.least_index import LeastIndex
from agents.lil_ucb import LilUCB
from agents.lin_game import LinGame
from agents.lin_gap_e import LinGapE
from agents.policy import Policy
from agents.sequential_halving import SequentialHalving
from agents.successive_elimination import SuccessiveElimination
from agents.successive_rejects import SuccessiveRejects
from agents.t3c import T3C
from agents.tcb import ITCB, TCB
from agents.track_and_stop import TrackAndStop
from agents.ttucb import TTUCB
from agents.uniform import Uniform

__all__ = [
    "APT",
    "AT2",
    "DKM",
    "FWS",
    "IAT2",
    "IDS",
    "ITCB",
    "KLLUCB",
    "T3C",
    "TCB",
    "TTUCB",
    "BetaTopTwo",
    "EBTCEpsilon",
    "FixedWeights",
    "GreedyTopTwo",
    "LeastIndex",
    "LilUCB",
    "LinGame",
    "LinGapE",
    "Policy",
    "SequentialHalving",
    "SuccessiveElimination",
    "SuccessiveRejects",
    "TrackAndStop",
    "Uniform",
]
