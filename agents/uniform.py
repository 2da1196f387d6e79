"""Uniform sampling: pull the least-pulled arm, which is round robin."""

from dataclasses import dataclass

from bai_gym import Evidence, Rule


@dataclass
class Uniform(Rule):
    """Every arm in turn, as in an A/B test."""

    questions = ("best", "top", "above", "baseline", "linear")

    def choose(self, evidence: Evidence) -> int:
        return evidence.least_pulled
