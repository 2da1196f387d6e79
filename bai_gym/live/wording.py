"""How the verdict of a test of means reads: the answer, its scope and size, how sure it is, and a table of the arms.

The question supplies the words for its answer, and each finding its own.
"""

import decimal
import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from bai_gym.live.export import Report
from bai_gym.live.verdict import Terms, Verdict
from bai_gym.support import units
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Level, either, option, spelled, texts_at
from bai_gym.support.text import labels, printable

Batch = Mapping[Hashable, int]


_SHAPES = {
    "gaussian": "are Gaussian with the given sigma",
    "bernoulli": "are 0 or 1",
    "poisson": "are Poisson counts",
    "exponential": "are exponential",
    "bounded": "never leave [{:g}, {:g}]",
    "gaussian-unknown": "are Gaussian",
}
_MOST_COUNTED = 5
_OTHER_ITEMS = (
    "This says nothing of other items, or of a run with new random scores; for those, set "
    f"{option('population', '=True')}."
)


@dataclass(frozen=True)
class Scope:
    """The items that a paired test was about.

    Attributes:
        seen: The items that any arm has met.
        items: How many there are; None if they are endless.
        listed: Whether the answer is about these very items, and not about a population.
        column: For a log, the column that pairs the arms.
        averaged: For a log, whether a value of that column holds several rewards of an arm.
    """

    seen: int
    items: int | None = None
    listed: bool = False
    column: str = ""
    averaged: bool = False


@dataclass(frozen=True)
class MeansTerms(Terms):
    """The terms of an unpaired or a paired test.

    Attributes:
        answer: What a stop says, in the question's words; if there is no stop, the answer so far.
        tie_advice: What to do about a near tie.
        ranked: The arms' positions in the order of the table.
        closest: The positions of the two arms that the answer comes nearest to confusing, or of one arm twice.
        closest_means: Their means, on the items that both have if the test is paired; None if they give no size.
        scope: None for the unpaired test.
        batch: The samples that ``advise`` asks of each arm next, if the test is unpaired.
    """

    answer: str
    tie_advice: str
    ranked: list[int]
    closest: tuple[int, int]
    closest_means: tuple[float, float] | None
    scope: Scope | None
    batch: Batch | None

    def report(self, verdict: Verdict, verbose: bool = False) -> Report:
        names, figures = list(verdict.counts), _figures(verdict, verbose)
        columns = {header: [cells[arm] for arm in self.ranked] for header, cells in figures.items()}
        names = [names[arm] for arm in self.ranked]
        return Report(paragraphs(verdict), self.context.noun, names, columns, footnotes(verdict, verbose))

    def assumptions(self, verdict: Verdict) -> str:
        scope, fewest = self.scope, min(verdict.counts.values())
        guesses = "; ".join(texts_at(Level.GUESS, self.findings))
        shape = f"{_shape(verdict)} ({guesses})" if guesses else _shape(verdict)
        sentences = [f"This assumes that {_independence(verdict)}, and that {shape}."]
        has_stated_bounds = self.settings["family"] in ("bernoulli", "bounded") and not guesses
        if fewest and not has_stated_bounds and not (scope and fewest == scope.items and scope.listed):
            sentences.append(f"{_blind_spot(verdict)}; to see rarer ones, set {option('min_samples')}.")
        sentences += [f"No error rate is claimed, since {why}." for why in texts_at(Level.UNPROVEN, self.findings)]
        return spelled(" ".join(sentences), self.context.cli)


def terms_of(verdict: Verdict) -> MeansTerms:
    """The terms of a verdict that came from a test of means."""
    assert isinstance(verdict._terms, MeansTerms)
    return verdict._terms


# Numbers.


def scale(verdict: Verdict) -> tuple[float, str]:
    """The factor by which to multiply the verdict's numbers for showing, and the unit that they are then in."""
    if verdict.unit not in units.SECONDS:
        return 1.0, printable(verdict.unit, 12)
    least = min((abs(mean) for mean in verdict.means.values() if abs(mean) > 0), default=0.0)
    unit = units.readable_unit(least, verdict.unit)
    return units.convert(1.0, verdict.unit, unit), units.symbol(unit)


def amount(value: float, unit: str) -> str:
    """A setting such as ε with its unit: 0.002 in "s" is "2 ms"."""
    if unit not in units.SECONDS:
        is_round = math.isclose(float(f"{value:.8g}"), value, rel_tol=1e-12)
        return f"{value:.10g}" if is_round else number(value, abs(value) / 100)
    readable = units.readable_unit(value, unit)
    return f"{units.convert(value, unit, readable):g} {units.symbol(readable)}"


def number(value: float, step: float, sign: str = "") -> str:
    """A number with the decimals that show two digits of ``step``. Zero has no sign, and only extremes an exponent."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value:{sign}}"
    step = max(step if 0 < step < math.inf else abs(value) / 10, abs(value) * 1e-12) or 10.0
    place = math.floor(math.log10(step)) - 1
    if abs(value) >= 1e12 or (place < -8 and abs(value) < 1e-4):
        digits = math.floor(math.log10(abs(value))) - place + 1 if value else 1
        return f"{value:{sign if value else 'z'}.{max(digits, 1)}g}"
    decimals = max(0, -place)
    return f"{value:{sign if round(value, decimals) else 'z'},.{decimals}f}"


def _interval(low: float, high: float) -> str:
    step = (high - low) / 2
    ends = number(low, step), number(high, step)
    return "[{}]".format(("; " if "," in ends[0] + ends[1] else ", ").join(ends))


def _percent(share: float) -> str:
    return f"{number(100 * share, 100 * share).removesuffix('.0')}%"


def error_rate(delta: float) -> str:
    """δ in percent, rounded up to three digits, so that "at most" stays true."""
    rounded = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING).create_decimal(f"{100 * delta:.10g}")
    return f"{float(rounded):g}%"


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _one_in(count: int, delta: float) -> str:
    """How rare an event ``count`` samples miss altogether with probability ``delta``, rounded down to one digit."""
    once_in = -1 / math.expm1(math.log(delta) / count)
    power = 10 ** math.floor(math.log10(once_in))
    return f"1 in {max(2, int(once_in // power * power)):,}"


# What things are called.


def _is_timed(verdict: Verdict) -> bool:
    return verdict.unit in units.SECONDS


def _has(verdict: Verdict, kind: str) -> bool:
    return any(finding.kind == kind for finding in verdict.findings)


def sample_noun(verdict: Verdict) -> str:
    """What the counts count."""
    scope = terms_of(verdict).scope
    if scope is None:
        return "sample"
    return "round" if scope.items is None else "block" if scope.averaged else "item"


# The answer.


def _scope(verdict: Verdict) -> str:
    scope = terms_of(verdict).scope
    if scope and scope.listed:
        return f" on {'this item' if scope.items == 1 else f'these {scope.items:,} items'}, as scored this time"
    if scope and scope.averaged:
        return f" when each {printable(scope.column, 20)} counts alike"
    return " on items like these" if scope and scope.items else ""


def _cost_against_the_leader(verdict: Verdict) -> str:
    """What the cheapest arm that is good enough saves beside the one with the best mean, if that is another."""
    cost, other_cost = verdict.costs[verdict.best], verdict.costs[verdict.reference]
    if cost >= other_cost:
        return ""
    other = labels(verdict.counts, 200)[list(verdict.counts).index(verdict.reference)]
    if not cost:
        return f"; unlike the leader, {other}, it costs nothing"
    return f"; it costs {_percent(cost / other_cost)} as much as the leader, {other}"


def _size(verdict: Verdict) -> str:
    """How the closest two arms compare: as a ratio if both means are positive, and else as a difference."""
    terms = terms_of(verdict)
    if verdict.costs and terms.settings["within"] is not None and not verdict.standing:
        return _cost_against_the_leader(verdict)
    if terms.closest_means is None or verdict.tied:
        return ""
    mean, other_mean = terms.closest_means
    gap, other = mean - other_mean, labels(verdict.counts, 200)[terms.closest[1]]
    # The winner may trail a beaten arm on the few items that the two share. A size would then mislead.
    trails = (gap > 0) == terms.settings["minimize"] and not verdict.standing
    if trails or not abs(gap) > 0:
        return ""
    ratio = mean / other_mean if min(mean, other_mean) > 0 else None
    in_terms_of_speed = _is_timed(verdict) and terms.settings["minimize"]
    if ratio is None:
        factor, unit = scale(verdict)
        size = f"{number(abs(gap) * factor, abs(gap) * factor)} {unit}".rstrip()
        return f"; its mean is {size} {'higher' if gap > 0 else 'lower'} than that of {other}"
    if not 1 / 3 < ratio < 3:
        times = number(max(ratio, 1 / ratio), max(ratio, 1 / ratio))
        if in_terms_of_speed:
            return f"; it is {times} times as {'slow' if gap > 0 else 'fast'} as {other}"
        return f"; its mean is {times if gap > 0 else f'1/{times} of'}{' times' if gap > 0 else ''} that of {other}"
    if in_terms_of_speed:
        return f"; it takes {_percent(abs(ratio - 1))} {'more' if gap > 0 else 'less'} time than {other}"
    return f"; its mean is {_percent(abs(ratio - 1))} {'higher' if gap > 0 else 'lower'} than that of {other}"


def _ran_out(verdict: Verdict) -> bool:
    scope = terms_of(verdict).scope
    return bool(scope and not scope.column and scope.seen == scope.items)


def headline(verdict: Verdict) -> str:
    """The first sentence, without the size of the lead: the answer and what it is about."""
    terms = terms_of(verdict)
    if verdict.stopped:
        statement = terms.answer
        if verdict.tied:
            tied = printable(verdict.tied[0], 200) if len(verdict.tied) == 1 else f"{len(verdict.tied):,} other arms"
            statement = f"{printable(verdict.best, 200)} ties for the best with {tied}"
        return f"stop: {statement}{_scope(verdict)}{', but see the caution' if verdict.cautions else ''}"
    if not verdict.samples:
        return f"{'not settled' if verdict.paired else 'go on'}: there is no sample yet"
    standings = Counter(verdict.standing.values())
    so_far = ", ".join(f"{count:,} {standing}" for standing, count in sorted(standings.items(), reverse=True))
    so_far = f"So far: {so_far}" if standings else terms.answer
    if _ran_out(verdict):
        return f"not settled: the items ran out. {so_far}"
    to_go = f"; roughly {float(f'{verdict.samples_to_go:.2g}'):,.0f} samples to go" if verdict.samples_to_go else ""
    return f"go on: not settled{to_go}. {so_far}"


# How sure it is.


def _shape(verdict: Verdict) -> str:
    """A clause on what the results are taken to be like."""
    settings = verdict._terms.settings
    of_units = ", with one variance for units of any size" if _has(verdict, "unequal-units") else ""
    if settings["bounds"] or not verdict.paired:
        shape = _SHAPES[settings["family"]].format(*settings["bounds"] or ())
        return f"the {'scores' if verdict.paired else 'rewards'} {shape}{of_units}"
    shape = "the differences are Gaussian"
    if _has(verdict, "scaled-differences"):
        keyword = "margin" if settings["within"] is None else "within"
        sign = -1 if settings["minimize"] == (keyword == "margin") else 1
        factor = 1 + sign * float(settings[keyword].removesuffix("%")) / 100
        shape = f"each score less {factor:.10g} times that of {printable(settings['baseline'], 40)} is Gaussian"
    return shape + (", with one variance for blocks of any size" if _has(verdict, "unequal-blocks") else of_units)


def _independence(verdict: Verdict) -> str:
    scope = terms_of(verdict).scope
    if scope is None:
        return "samples are independent and the means do not drift"
    if scope.listed:
        return "an arm's score on an item does not depend on when it is called"
    drawn = f"values of {short_repr(scope.column)}" if scope.column else f"{sample_noun(verdict)}s"
    return f"the {drawn} are independent and the differences do not drift"


def _blind_spot(verdict: Verdict) -> str:
    """How rare an event the samples of the closest two arms may have missed."""
    counts = list(verdict.counts.values())
    count = min(counts[arm] for arm in terms_of(verdict).closest)
    event = "a slow run" if _is_timed(verdict) else "an extreme value"
    one_in = _one_in(max(count, 1), verdict._terms.settings["delta"])
    return f"{_plural(count, sample_noun(verdict))} can miss {event} that is rarer than {one_in}"


def _without_a_guarantee(verdict: Verdict) -> str:
    scope = terms_of(verdict).scope
    if verdict.cautions:
        return "No error rate is claimed while there is a caution."
    if not (scope and _has(verdict, "list-without-bounds")):
        return f"No error rate is claimed, since {texts_at(Level.UNPROVEN, verdict.findings)[0]}."
    if (fewest := min(verdict.counts.values())) == scope.items:
        return f"Every arm met every item, so the means are exact and need no error rate. {_OTHER_ITEMS}"
    return (
        f"No error rate is claimed without {option('bounds')}: an arm was judged on only "
        f"{fewest:,} of the {scope.items:,} items, and the rest could reverse that. {_OTHER_ITEMS}"
    )


def _guarantee(verdict: Verdict) -> str:
    """How sure a settled verdict is."""
    settings, scope = verdict._terms.settings, terms_of(verdict).scope
    if verdict.guarantee == "none":
        return _without_a_guarantee(verdict)
    wrong = f"Wrong at most {error_rate(settings['delta'])} of the time"
    if _has(verdict, "default-sigma"):
        return (
            f"{wrong}, if the rewards are Gaussian with a standard deviation of 1. That is the default, and was not "
            'measured. State the true one with sigma, or have it measured by the family "gaussian-unknown".'
        )
    if verdict.guarantee == "assumed":
        how, cure = "That was assumed", f"To see rarer ones, set {option('min_samples')}"
        if scope and scope.averaged:
            cure = "To see rarer ones, log more blocks"
        if settings["family"] == "bernoulli":
            how, cure = "Those bounds were guessed", "If there can be no other, pass --family bernoulli"
        elif settings["bounds"]:
            how = f"Those bounds {either('were guessed', 'are the default')}"
            cure = f"State the true ones with {option('bounds')}"
        elif _has(verdict, "scaled-differences"):
            how = "A percentage assumes that, and items of very unequal size break it"
        return f"{wrong}, if {_shape(verdict)}. {how}: {_blind_spot(verdict)}. {cure}."
    if scope and scope.listed:
        return f"{wrong}. {_OTHER_ITEMS}"
    stated = "" if settings["family"] == "bernoulli" else f", and that {_shape(verdict)}, as you stated"
    return f"{wrong}. The proof takes it that {_independence(verdict)}{stated}."


def _next_batch(verdict: Verdict, batch: Batch) -> list[str]:
    """Sentences that ask for the next samples, but for no more than seem to be needed."""
    total, sample_is = sum(batch.values()), verdict._terms.context.sample_is
    sentences = [f"Take the next {total:,} samples side by side as in the table, and ask again."]
    if verdict.samples_to_go and verdict.samples_to_go < total:
        sentences = ["Take more samples side by side, in the proportions of the last column, and ask again."]
    if sample_is:
        sentences.append(f"A sample is {sample_is}.")
    if 0 in batch.values():
        sentences.append("An arm with 0 can wait, since samples of the others tell more for now.")
    return sentences


def _next_step(verdict: Verdict) -> str:
    """Why a verdict that is not settled has no guarantee, and what to do."""
    terms = terms_of(verdict)
    unsure = "No error rate holds until it is settled."
    if verdict.standing:
        unsure = "An open arm has neither passed nor failed yet, and no error rate holds for it."
    sentences = [f"The stop is held: {verdict.held}." if verdict.held else unsure]
    if _ran_out(verdict):
        sentences.append("It takes more items to settle it for others like them.")
    elif terms.scope and terms.scope.column:
        sentences.append("Run the arms left on the same new items or blocks, and ask again.")
    elif terms.batch:
        sentences += _next_batch(verdict, terms.batch)
    if all(verdict.counts.values()) and not (terms.settings["epsilon"] or verdict.held or verdict.cautions):
        sentences.append(terms.tie_advice)
    return " ".join(sentences)


def paragraphs(verdict: Verdict) -> list[str]:
    """The prose above the table."""
    terms, cautions = terms_of(verdict), [f"Caution: {caution}" for caution in verdict.cautions]
    prose = [headline(verdict) + (_size(verdict) if verdict.stopped and not cautions else ""), *cautions]
    if verdict.stopped:
        prose.append(_guarantee(verdict))
    elif verdict.samples or terms.batch or (terms.scope and terms.scope.column):
        prose.append(_next_step(verdict))
    return [spelled(paragraph, terms.context.cli) for paragraph in prose]


def _counted(title: str, counts: Mapping[Hashable, int]) -> str:
    most = sorted(((name, count) for name, count in counts.items() if count), key=lambda entry: -entry[1])
    named = [f"{count:,} of {printable(name, 40)}" for name, count in most[:_MOST_COUNTED]]
    if rest := most[_MOST_COUNTED:]:
        named.append(f"{sum(count for _, count in rest):,} of {_plural(len(rest), 'other arm')}")
    return f"{title}: {', '.join(named)}." if named else ""


def footnotes(verdict: Verdict, verbose: bool = False) -> list[str]:
    """The prose below the table: what the results cost and where they came from."""
    scope, calls, saved, account = terms_of(verdict).scope, verdict.samples, verdict.calls_saved, []
    if scope and saved:
        items = f"on {scope.seen:,} of {scope.items:,} items" if scope.items else f"in {_plural(scope.seen, 'round')}"
        share = f"{verdict.cost_saved:.0%} of the cost" if verdict.costs else f"{saved / (saved + calls):.0%}"
        account.append(f"{calls:,} calls {items}; {saved:,} calls saved ({share}).")
    elif verdict.cost_saved:
        whole = _plural(max(verdict.counts.values()), sample_noun(verdict))
        account.append(f"Against scoring every arm on {whole}, {verdict.cost_saved:.0%} of the cost was saved.")
    if verdict.reused:
        account.append(f"{verdict.reused:,} of the {calls:,} scores came from the file.")
    account += [_counted("Retries", verdict.retries), _counted("Failed calls", verdict.failures)]
    details = texts_at(Level.NOTE, (finding for finding in verdict.findings if verbose or finding.prominent))
    if verbose:
        details.append(verdict.assumptions)
    if verbose and not verdict.cautions and not verdict.paired:
        rate = error_rate(verdict._terms.settings["delta"])
        ends, also = ("' lower ends", " So do their upper ends.") if verdict.standing else ("", "")
        details.append(f"The intervals{ends} hold all together, at all times, except with a chance of {rate}.{also}")
    return list(filter(None, [" ".join(filter(None, account)), *details]))


# The table.


def _mean_cells(verdict: Verdict) -> list[str]:
    """The means, each with three digits or more, and enough to tell the closest two apart."""
    factor, unit = scale(verdict)
    means = [mean * factor for mean in verdict.means.values()]
    first, second = (means[arm] for arm in terms_of(verdict).closest)
    gap = abs(first - second) if first != second else math.inf
    step = min((abs(mean) / 10 for mean in (first, second) if abs(mean) > 0), default=1.0)
    step = gap if step * 1e-9 < gap < step else step
    cells = [number(mean, max(step, abs(mean) * 1e-4) if abs(mean) > 100 * abs(first) else step) for mean in means]
    return [cell if cell == "–" else f"{cell} {unit}".rstrip() for cell in cells]


def _difference_cell(verdict: Verdict, name: Hashable, factor: float, verbose: bool) -> str:
    difference = verdict.differences[name] * factor
    if name == verdict.reference or math.isnan(difference):
        return ""
    is_a_race = (scope := terms_of(verdict).scope) and not scope.column
    if is_a_race and name in verdict.dropped and len(verdict.counts) > 2 and not (verdict.standing or verbose):
        after = _plural(verdict.dropped[name], sample_noun(verdict))
        return number(difference, abs(difference), "+") + ("" if verdict.reasons else f", beaten after {after}")
    low, high = (end * factor for end in verdict.difference_intervals[name])
    if name in verdict.ratios:
        difference, low, high = (100 * (ratio - 1) for ratio in (verdict.ratios[name], *verdict.ratio_intervals[name]))
    cell = number(difference, (high - low) / 2, "+") + ("%" if name in verdict.ratios else "")
    return f"{cell} {_interval(low, high)}" if low < high and min(-low, high) < math.inf else cell


def _figures(verdict: Verdict, verbose: bool) -> dict[str, list[str]]:
    """Every column but the names, with a cell for each arm in the arms' own order."""
    names, factor = list(verdict.counts), scale(verdict)[0]
    found = {"mean": _mean_cells(verdict)}
    if verdict.paired or verdict.standing:
        reference = labels(names, 20)[names.index(verdict.reference)] if verdict.samples else ""
        found[f"against {reference}" if reference else "difference"] = [
            _difference_cell(verdict, name, factor, verbose) for name in names
        ]
    else:
        ends = [(low * factor, high * factor) for low, high in verdict.intervals.values()]
        found["interval"] = [_interval(*pair) if min(-pair[0], pair[1]) < math.inf else "–" for pair in ends]
    found[f"{sample_noun(verdict)}s"] = [f"{count:,}" for count in verdict.counts.values()]
    if verdict.standing:
        found["standing"] = [verdict.standing.get(name, "") for name in names]
    if verdict.costs:
        found["cost"] = [f"{cost:,.{4 if cost < 1e4 else 15}g}" for cost in verdict.costs.values()]
    if verdict.reasons:
        found["why it left"] = [verdict.reasons.get(name, "") for name in names]
    if (batch := terms_of(verdict).batch) and not verdict.stopped:
        found["next"] = [f"{batch[name]:,}" for name in names]
    return found
