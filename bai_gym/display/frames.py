"""The state of an episode as text or as a picture."""

from typing import Any

import numpy as np

from bai_gym.display.figures import COLOURS, new_figure, write
from bai_gym.display.tables import mean_and_interval, table
from bai_gym.evidence.intervals import intervals_on
from bai_gym.evidence.observation import answer_of
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.support.extras import require
from bai_gym.support.text import encodable, labels

_MAX_ARMS = 20
_SIZE = (9.6, 4.8)  # 960 × 480 pixels, multiples of 16 as video encoders like


def _shown_arms(stats: Statistics) -> np.ndarray:
    """Choose the arms to draw. If there are too many, take the leader and the rivals with the smallest indexes."""
    order = np.argsort(np.where(np.isinf(stats.indexes), -1, stats.indexes), kind="stable")
    return np.sort(order[:_MAX_ARMS])


def _status(problem: Problem, stats: Statistics) -> str:
    ranking = stats.ranking[0]
    hidden = f", {_MAX_ARMS} of {problem.n_arms:,} arms shown" if problem.n_arms > _MAX_ARMS else ""
    stopped = ", stopped" if ranking["gllr"] > ranking["threshold"] else ""
    figures = f"N = {ranking['total']:,.0f}, GLLR {ranking['gllr']:.2f}, threshold {ranking['threshold']:.2f}"
    return figures + stopped + hidden


class Renderer:
    """Renders an episode's statistics in one of Gymnasium's render modes. ``names`` labels the arms by position."""

    def __init__(self, problem: Problem, names: tuple[object, ...], mode: str, fps: float) -> None:
        self.problem, self.names, self.mode, self.fps = problem, names, mode, fps
        self.figure: Any = None

    def render(self, stats: Statistics) -> str | np.ndarray | None:
        """Return text or an RGB array. In the mode "human", update the window and return None."""
        if self.mode == "ansi":
            return encodable(self._text(stats))
        pyplot = require("matplotlib.pyplot", "plot") if self.mode == "human" else None
        if self.figure is None:
            self.figure = pyplot.figure(figsize=_SIZE, layout="constrained") if pyplot else new_figure(*_SIZE)
            self.figure.subplots(1, 3, sharey=True, width_ratios=[3, 2, 2])
        self._draw(stats)
        self.figure.canvas.draw()
        if pyplot is None:
            return np.array(self.figure.canvas.buffer_rgba())[..., :3].copy()
        if self.figure.canvas.required_interactive_framework:
            pyplot.pause(1 / self.fps)
        return None

    def close(self) -> None:
        """Close the window."""
        if self.mode == "human" and self.figure is not None:
            require("matplotlib.pyplot", "plot").close(self.figure)

    def _selected(self, stats: Statistics) -> np.ndarray:
        answer = answer_of(self.problem, stats, stats.ranking["leader"][0])
        return answer if np.ndim(answer) else np.arange(self.problem.n_arms) == answer

    def _text(self, stats: Statistics) -> str:
        ranking, ends, arms, rows = stats.ranking[0], intervals_on(self.problem, stats), _shown_arms(stats), []
        selected, leader_is = self._selected(stats), self.problem._question.leader_is
        for arm, label in zip(arms, labels(self.names[arm] for arm in arms), strict=True):
            pulled, index = stats.counts[arm] > 0, f"{stats.indexes[arm]:.2f}" if ranking["ready"] else "–"
            if (pulled or ranking["ready"]) and leader_is and arm == ranking["leader"]:
                index = leader_is
            elif pulled and selected[arm]:
                index = f"selected, {index}"
            figures = mean_and_interval(stats.means[arm], *ends[arm]) if pulled else ["–", "–"]
            rows.append([label, f"{stats.counts[arm]:,.0f}", *figures, index])
        return f"{_status(self.problem, stats)}\n{table(['arm', 'count', 'mean', 'interval', 'index'], rows)}\n"

    def _draw(self, stats: Statistics) -> None:
        ranking, arms = stats.ranking[0], _shown_arms(stats)
        rows, leads, pulled = np.arange(len(arms)), self._selected(stats)[arms], stats.counts[arms] > 0
        colours = np.where(leads, COLOURS[1], COLOURS[0])
        means_axes, counts_axes, index_axes = self.figure.axes
        for axes in self.figure.axes:
            axes.clear()
            axes.locator_params("x", nbins=5)
        if pulled.any():
            means, ends = stats.means[arms][pulled], intervals_on(self.problem, stats)[arms][pulled]
            seen = np.append(means, ends[np.isfinite(ends)])
            margin = 0.05 * np.ptp(seen) or 0.05 * abs(seen[0]) or 1
            view = seen.min() - margin, seen.max() + margin
            means_axes.hlines(rows[pulled], *np.clip(ends, *view).T, colors=colours[pulled])
            means_axes.scatter(means, rows[pulled], c=colours[pulled], s=np.where(leads[pulled], 110, 36))
            means_axes.set_xlim(view)
        unranked = np.isinf(stats.indexes[arms])
        counts_axes.barh(rows, stats.counts[arms], color=colours)
        index_axes.barh(rows, np.where(unranked | (ranking["ready"] == 0), 0, stats.indexes[arms]), color=COLOURS[0])
        if 0 < ranking["threshold"] < np.inf:
            index_axes.axvline(ranking["threshold"], color="black", linestyle="--")
            index_axes.set_xlim(0, 2 * ranking["threshold"])
        for row in rows[(pulled | (ranking["ready"] > 0)) & (arms == ranking["leader"])]:
            index_axes.annotate(f" {self.problem._question.leader_is}", (0, row), va="center")
        means_axes.set(xlabel="mean and anytime interval", ylabel="arm", yticks=rows, ylim=(len(arms) - 0.5, -0.5))
        names = [self.names[arm] for arm in arms]
        texts = means_axes.set_yticklabels(["name"] * len(arms))
        write(texts, names, 24)
        means_axes.set_yticklabels([text.get_text() for text in texts])
        counts_axes.set(xlabel="count", xlim=(0, None))
        index_axes.set_xlabel("index (dashed: threshold)")
        self.figure.suptitle(_status(self.problem, stats))
