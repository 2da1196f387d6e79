"""Statistics by their names: 'mean_latency', 'Std. dev.', 'sum of squares'."""

from collections.abc import Sequence
from dataclasses import dataclass

from bai_gym.data import words
from bai_gym.data.column import Column

_PHRASES = [(kind, f" {phrase} ") for kind, phrases in words.STATISTICS.items() for phrase in sorted(phrases)]
_PHRASES.sort(key=lambda pair: -pair[1].count(" "))  # 'std error' before 'std'
_FILLERS = frozenset({"of", "num", "number", "no", "n", "total", "sample"})


@dataclass(frozen=True)
class Measure:
    """The two columns that sum up one quantity, and which statistics they are."""

    subject: frozenset[str]
    centre: Column
    spread: Column
    kinds: tuple[str, str]

    def answers_to(self, name: str) -> bool:
        """Whether ``--reward name`` means this quantity."""
        return words.key(name) == words.key(self.centre.name) or (
            bool(self.subject) and self.subject == frozenset(words.tokens(name))
        )


def statistic(name: str) -> tuple[str, frozenset[str]]:
    """Which statistic a name holds, if any, and its other words: 'Latency SD' gives 'sd' and {'latency'}."""
    text = f" {' '.join(words.tokens(name))} "
    kind, phrase = next((pair for pair in _PHRASES if pair[1] in text), ("", "  "))
    subject = frozenset(text.replace(phrase, " ", 1).split()) - {"of"}
    if kind == "sum" and text.endswith(" 2 ") and len(subject) > 1:  # 'sum_x2'
        return "squares", subject - {"2"}
    return kind, subject - {"sum", "total"} if kind == "squares" else subject


def measures(columns: Sequence[Column], named: Sequence[Column]) -> list[Measure]:
    """Each quantity with a centre and a spread. A ``named`` column is a mean, or beside squares a sum."""
    found: dict[frozenset[str], dict[str, Column]] = {}
    for column in columns:
        kind, subject = statistic(column.name)
        if kind and column.kind in ("number", "empty"):
            found.setdefault(subject, {}).setdefault(kind, column)
    for column in named:
        own = found.setdefault(frozenset(words.tokens(column.name)), {})
        own.setdefault("sum" if "squares" in own or "squares" in found.get(frozenset(), {}) else "mean", column)
    centred = [subject for subject, own in found.items() if own.keys() & {"mean", "sum"}]
    result = []
    for subject in centred:
        own = found[subject]
        if len(centred) == 1:  # a bare 'sd' belongs to the only mean
            own = found.get(frozenset(), {}) | own
        centre = "mean" if "mean" in own else "sum"
        spreads = (
            [*words.SPREADS, "squares"] if "sum" in own else words.SPREADS
        )  # beside a mean, squares may be centred
        if spread := next((kind for kind in spreads if kind in own), None):
            centre = "sum" if spread == "squares" else centre
            result.append(Measure(subject, own[centre], own[spread], (centre, spread)))
    return result


def count_column(columns: Sequence[Column], measure: Measure | None = None) -> Column | None:
    """The column that counts the samples, such as 'n', 'num_runs' or 'latency_count'."""
    ranked: list[tuple[bool, int, int, Column]] = []
    for column in columns:
        every = words.tokens(column.name)
        own = [word for word in every if not measure or word not in measure.subject]
        name = " ".join([word for word in own if word not in _FILLERS] or own[:1])
        if len(own) == 2 and own[1] == "count" and f"{own[0]}s" in words.COUNT:
            name = f"{own[0]}s"
        if name in words.COUNT and column.kind == "number":
            ranked.append((len(own) == len(every), words.COUNT.index(name), len(ranked), column))
    return min(ranked)[-1] if ranked else None
