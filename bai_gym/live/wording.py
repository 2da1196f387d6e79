"""How a verdict reads: the answer, what it is about, its size, how sure it is, and a table of the arms.

The question supplies the words for its answer, and each check those for what it has found. All other words are here.
"""

from __future__ import annotations

import math
import re
import shlex
import shutil
import textwrap
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

from bai_gym.display.tables import table
from bai_gym.evidence.questions.base import Question, plain
from bai_gym.support import units
from bai_gym.support.checks import short_repr
from bai_gym.support.text import encodable, labels, printable

if TYPE_CHECKING:
    from bai_gym.live.verdict import Context, Verdict

Batch = Mapping[Hashable, int]

NO_PROOF = "the stopping rule has no proof"
LIST_WITHOUT_BOUNDS = "the proof for a list needs bounds"
UNEQUAL_BLOCKS = "the t-test has no proof for blocks of such unequal size"
UNEQUAL_TOTALS = "there is no proof for totals over unequal numbers of units"
FAILURES_OUTSIDE_THE_FAMILY = 'failure scores do not fit this family; the family "bounded" allows for them'
FAILURES_UNSEEN = "which holds only if no call ever fails"
FAMILY_BY_DEFAULT = "the default; state the family, or the bounds"
SIGMA_BY_DEFAULT = "the default of 1; state sigma"
GAUSSIAN_BY_DEFAULT = "the default without bounds, so a guess"
WHOLE_LOG = "The log must hold every result. Keep the arms and the settings fixed as it grows."

_SHAPES = {
    "gaussian": "are Gaussian with the given sigma",
    "bernoulli": "are 0 or 1",
    "poisson": "are Poisson counts",
    "exponential": "are exponential",
    "bounded": "never leave [{:g}, {:g}]",
    "gaussian-unknown": "are Gaussian",
}
_FLAG_AND_VALUE = re.compile(r"(--(?:unit|by|where|min-samples)) ")
_GLUE = "\0"  # no printable text holds it
_NAME_WIDTHS = 60, 48, 40, 34, 28, 24, 20
_MOST_COUNTED = 5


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
        return plain(value)
    readable = units.readable_unit(value, unit)
    return f"{units.convert(value, unit, readable):g} {units.symbol(readable)}"


def number(value: float, step: float, sign: str = "") -> str:
    """A number with the decimals that show two digits of ``step``. Only extreme sizes get an exponent."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value:{sign}}"
    step = max(step if 0 < step < math.inf else abs(value) / 10, abs(value) * 1e-12) or 10.0
    place = math.floor(math.log10(step)) - 1
    if abs(value) >= 1e12 or (place < -8 and abs(value) < 1e-4):
        digits = math.floor(math.log10(abs(value))) - place + 1 if value else 1
        return f"{value:{sign}.{max(digits, 1)}g}"
    return f"{value:{sign},.{max(0, -place)}f}"


def _interval(low: float, high: float) -> str:
    step = (high - low) / 2
    ends = number(low, step), number(high, step)
    return "[{}]".format(("; " if "," in ends[0] + ends[1] else ", ").join(ends))


def _percent(share: float) -> str:
    return f"{number(100 * share, 100 * share).removesuffix('.0')}%"


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _one_in(count: int, delta: float) -> str:
    """How rare an event ``count`` samples miss altogether with probability ``delta``, rounded down to one digit."""
    once_in = -1 / math.expm1(math.log(delta) / count)
    power = 10 ** math.floor(math.log10(once_in))
    return f"1 in {max(2, int(once_in // power * power)):,}"


# What things are called.


def _keyword(cli: bool, name: str, value: str = "") -> str:
    """An option as this user would write it."""
    return f"--{name.replace('_', '-')}" if cli else f"{name}{value}"


def _is_timed(verdict: Verdict) -> bool:
    return verdict.unit in units.SECONDS


def sample_noun(verdict: Verdict) -> str:
    """What the counts count."""
    scope = verdict._terms.scope
    if scope is None:
        return "sample"
    return "round" if scope.items is None else "block" if scope.averaged else "item"


def answer_words(
    question: Question, answer: Sequence[int], context: Context, say: Callable[..., str] | None = None
) -> tuple[str, str]:
    """What a stop would say of these arms, and how they are named while there is no stop.

    ``say`` takes the place of the question's ``statement``.
    """
    every_name = labels(question.names, 200)
    names = [every_name[arm] for arm in answer]
    if not names and not question.asks_for_a_set:
        return "", ""
    best = "fastest" if question.minimize and context.unit in units.SECONDS else "best"
    statement = (say or question.statement)(names, lambda value: amount(value, context.unit), best)
    if question.asks_for_a_set:
        return statement, f"So far, {question.listing(names)}"
    return statement, f"So far {names[0]} leads, with the {'lowest' if question.minimize else 'highest'} mean"


# Holds.


def too_few(min_samples: int) -> str:
    """Why a stop waits for ``min_samples``."""
    return f"every arm must have {min_samples:,} samples"


def too_few_blocks(column: str, needed: int) -> str:
    """Why a paired log cannot settle anything yet."""
    label = short_repr(column)
    return f"A verdict needs {needed:,} values of {label} that both arms have, however many rewards each holds."


def blocks_held(column: str) -> str:
    """Why a log's stop waits although the pooled results have passed."""
    return f"the blocks of {short_repr(column)} do not bear out the pooled lead"


def arm_held(name: Hashable, needed: int) -> str:
    """Why the unpaired test waits on an arm."""
    return (
        f"arm {short_repr(name)} has shown almost only one value, "
        f"and needs {needed:,} samples to rule out a rare and very different one"
    )


def pair_held(winner: Hashable, loser: Hashable, bounds_help: bool, cli: bool) -> str:
    """Why the paired t-test waits on two arms."""
    advice = f". If the scores have limits, state them with {_keyword(cli, 'bounds')}" if bounds_help else ""
    return (
        f"{short_repr(winner)} leads {short_repr(loser)}, but their scores take so few values that a rare and very "
        f"different one could reverse that{advice}"
    )


# The ways out that cautions name.


def out_of_drift(pairable: bool, cli: bool) -> str:
    """For rewards of the unpaired test that depend on their order."""
    if pairable:
        shared = f"compare them side by side, with {'--by COLUMN' if cli else 'race'}"
    else:
        shared = "run them side by side in even shares, over the whole period that the answer should hold for"
    unit = "--unit COLUMN" if cli else "give its mean as one reward"
    return (
        f"If the cause acts on all arms, {shared}. If the results come in runs, such as learning curves, "
        f"make each run one sample: {unit}."
    )


def out_of_drift_in_calls(context: Context) -> str:
    """For differences in a race that depend on when the arms were called."""
    how = "warm them up, keep one call from affecting the next"
    if context.cli and context.unit in units.SECONDS:
        how = "raise --warmup, reset what a run leaves behind with --prepare"
    return f"Pairing cancels only what the arms share: {how}, and race again."


OUT_OF_DRIFT_IN_A_LOG = (
    "Make one sample of what is independent, such as a whole run or a week. Log several, name them in a column, and "
    "pass --by COLUMN if the arms share them, or else --unit COLUMN."
)


def non_gaussian_remedy(bounds_help: bool, paired: bool, cli: bool) -> str:
    """For results that are far from Gaussian."""
    more = f"many more samples, with {_keyword(cli, 'min_samples')}"
    if not bounds_help:
        return f"Take {more}."
    limits = _keyword(cli, "bounds") if paired or cli else 'the family "bounded" and bounds'
    return f"If the results have limits, state them with {limits}, which needs no shape. If not, take {more}."


def regroup_items(cli: bool, field: str = "") -> str:
    """For items of a population race that repeat, or that share a field."""
    cure = "List each item once, and return the mean of several tries if scores are random"
    if field:
        cure = f"Make one item of all with the same {field}, and return their mean score"
    return f"{cure}. If only this list matters, leave out {_keyword(cli, 'population', '=True')}."


def out_of_drift_in_a_list(cli: bool) -> str:
    """For differences that depend on the order of the user's list."""
    return f"That is in the order of your list. {regroup_items(cli, 'source, such as a passage')}"


def field_of_items(field: Hashable) -> str:
    """What to call one part of a race's items."""
    return f"item[{field}]" if isinstance(field, int) else short_repr(field)


def regroup_rows(column: str, keep_by: bool) -> str:
    """For rows of a log that cluster by a column. Unless ``keep_by``, they are paired in a way that cannot stay."""
    flag = f"--unit {printable(shlex.quote(column), 60)}{'' if keep_by else ' in place of --by'}"
    return f"Pass {flag}, which makes each one sample. If it is an outcome of the trial, delete the column."


def missing_scores(arm: Hashable, missing: int, items: int, column: str) -> str:
    """The caution on gaps in a paired log."""
    return (
        f"Some scores are missing: arm {short_repr(arm)} lacks {missing:,} of the {items:,} values of "
        f"{short_repr(column)}. Each pair uses those that both arms have, which misleads if the gaps are not by "
        "chance, as when an arm fails on the hard items. Fill them in, failures too."
    )


def pooled_leader_differs(winner: Hashable, loser: Hashable, column: str) -> str:
    """The caution on a paired log whose large blocks go against the answer."""
    return (
        f"The pooled leader differs: {short_repr(winner)} leads when each {short_repr(column)} counts alike, but "
        f"{short_repr(loser)} does when each row does, as it is better in the large ones. If rows should count alike, "
        "pair by a column that names single items, or leave out --by."
    )


# The answer.


def _scope(verdict: Verdict) -> str:
    scope = verdict._terms.scope
    if scope and scope.listed:
        return f" on {'this item' if scope.items == 1 else f'these {scope.items:,} items'}, as scored this time"
    if scope and scope.averaged:
        return f" when each {printable(scope.column, 20)} counts alike"
    return " on items like these" if scope and scope.items else ""


def _size(verdict: Verdict) -> str:
    """How the closest two arms compare: as a ratio if both means are positive, and else as a difference."""
    terms = verdict._terms
    if terms.closest_means is None or verdict.tied:
        return ""
    mean, other_mean = terms.closest_means
    gap, other = mean - other_mean, labels(verdict.counts, 200)[terms.closest[1]]
    trails = (gap > 0) == terms.settings["minimize"] and not verdict.standing  # on the few items of a beaten arm
    if trails or not abs(gap) > 0:
        return ""
    ratio = mean / other_mean if min(mean, other_mean) > 0 else None
    if ratio is None:
        factor, unit = scale(verdict)
        size = f"{number(abs(gap) * factor, abs(gap) * factor)} {unit}".rstrip()
        return f"; its mean is {size} {'higher' if gap > 0 else 'lower'} than that of {other}"
    if not 1 / 3 < ratio < 3:
        times = number(max(ratio, 1 / ratio), max(ratio, 1 / ratio))
        if _is_timed(verdict):
            return f"; it is {times} times as {'slow' if gap > 0 else 'fast'} as {other}"
        return f"; its mean is {times if gap > 0 else f'1/{times} of'}{' times' if gap > 0 else ''} that of {other}"
    if _is_timed(verdict):
        return f"; it takes {_percent(abs(ratio - 1))} {'more' if gap > 0 else 'less'} time than {other}"
    return f"; its mean is {_percent(abs(ratio - 1))} {'higher' if gap > 0 else 'lower'} than that of {other}"


def _ran_out(verdict: Verdict) -> bool:
    scope = verdict._terms.scope
    return bool(scope and not scope.column and scope.seen == scope.items)


def headline(verdict: Verdict) -> str:
    """The first sentence, without the size of the lead: the answer and what it is about."""
    terms = verdict._terms
    if verdict.stopped:
        statement = terms.statement
        if verdict.tied:
            tied = printable(verdict.tied[0], 200) if len(verdict.tied) == 1 else f"{len(verdict.tied):,} other arms"
            statement = f"{printable(verdict.best, 200)} ties for the best with {tied}"
        return f"stop: {statement}{_scope(verdict)}{', but see the caution' if verdict.cautions else ''}"
    if not verdict.samples:
        return f"{'not settled' if verdict.paired else 'go on'}: there is no sample yet"
    standings = Counter(verdict.standing.values())
    so_far = ", ".join(f"{count:,} {standing}" for standing, count in sorted(standings.items(), reverse=True))
    so_far = f"So far: {so_far}" if standings else terms.so_far
    if _ran_out(verdict):
        return f"not settled: the items ran out. {so_far}"
    to_go = f"; roughly {float(f'{verdict.samples_to_go:.2g}'):,.0f} samples to go" if verdict.samples_to_go else ""
    return f"go on: not settled{to_go}. {so_far}"


# How sure it is.


def _shape(verdict: Verdict) -> str:
    """A clause on what the results are taken to be like."""
    settings = verdict._terms.settings
    if verdict.paired and not settings["bounds"]:
        return "the differences are Gaussian"
    shape = _SHAPES[settings["family"]].format(*settings["bounds"] or ())
    return f"the {'scores' if verdict.paired else 'rewards'} {shape}"


def _independence(verdict: Verdict) -> str:
    scope = verdict._terms.scope
    if scope is None:
        return "samples are independent and the means do not drift"
    if scope.listed:
        return "an arm's score on an item does not depend on when it is called"
    drawn = f"values of {short_repr(scope.column)}" if scope.column else f"{sample_noun(verdict)}s"
    return f"the {drawn} are independent and the differences do not drift"


def _blind_spot(verdict: Verdict) -> str:
    """How rare an event the samples of the closest two arms may have missed."""
    counts = list(verdict.counts.values())
    count = min(counts[arm] for arm in verdict._terms.closest)
    event = "a slow run" if _is_timed(verdict) else "an extreme value"
    one_in = _one_in(max(count, 1), verdict._terms.settings["delta"])
    return f"{_plural(count, sample_noun(verdict))} can miss {event} that is rarer than {one_in}"


def _other_items(verdict: Verdict) -> str:
    population = _keyword(verdict._terms.context.cli, "population", "=True")
    return f"This says nothing of other items, or of a run with new random scores; for those, set {population}."


def _without_a_guarantee(verdict: Verdict) -> str:
    terms, scope = verdict._terms, verdict._terms.scope
    if verdict.cautions:
        return "No error rate is claimed, since the data contradict an assumption."
    if not (scope and scope.listed):
        return f"No error rate is claimed, since {terms.unproven}."
    if (fewest := min(verdict.counts.values())) == scope.items:
        return f"Every arm met every item, so the means are exact and need no error rate. {_other_items(verdict)}"
    return (
        f"No error rate is claimed without {_keyword(terms.context.cli, 'bounds')}: an arm was judged on only "
        f"{fewest:,} of the {scope.items:,} items, and the rest could reverse that. {_other_items(verdict)}"
    )


def _guarantee(verdict: Verdict) -> str:
    """How sure a settled verdict is."""
    terms, scope = verdict._terms, verdict._terms.scope
    if verdict.guarantee == "none":
        return _without_a_guarantee(verdict)
    wrong = f"Wrong at most {100 * terms.settings['delta']:.10g}% of the time"
    if terms.context.guess == SIGMA_BY_DEFAULT:
        return (
            f"{wrong}, if the rewards are Gaussian with a standard deviation of 1. That is the default, and was not "
            'measured. State the true one with sigma, or have it measured by the family "gaussian-unknown".'
        )
    if verdict.guarantee == "assumed":
        how, cure = "That was assumed", f"To see rarer ones, set {_keyword(terms.context.cli, 'min_samples')}"
        if scope and scope.averaged:
            cure = "To see rarer ones, log more blocks"
        if terms.settings["family"] == "bernoulli":
            how, cure = "Those bounds were guessed", "If there can be no other, pass --family bernoulli"
        elif terms.settings["bounds"]:
            how = f"Those bounds {'were guessed' if terms.context.cli else 'are the default'}"
            cure = f"State the true ones with {_keyword(terms.context.cli, 'bounds')}"
        return f"{wrong}, if {_shape(verdict)}. {how}: {_blind_spot(verdict)}. {cure}."
    if scope and scope.listed:
        return f"{wrong}. {_other_items(verdict)}"
    stated = "" if terms.settings["family"] == "bernoulli" else f", and that {_shape(verdict)}, as you stated"
    return f"{wrong}. The proof takes it that {_independence(verdict)}{stated}."


def assumptions(verdict: Verdict) -> str:
    """All that the guarantee rests on, settled or not."""
    terms, scope, fewest = verdict._terms, verdict._terms.scope, min(verdict.counts.values())
    guess = f" ({terms.context.guess})" if terms.context.guess else ""
    sentences = [f"This assumes that {_independence(verdict)}, and that {_shape(verdict)}{guess}."]
    limited = terms.settings["family"] in ("bernoulli", "bounded") and not guess
    if fewest and not limited and not (scope and fewest == scope.items and scope.listed):
        more = _keyword(terms.context.cli, "min_samples")
        sentences.append(f"{_blind_spot(verdict)}; to see rarer ones, set {more}.")
    if terms.unproven:
        sentences.append(f"No error rate is claimed, since {terms.unproven}.")
    return " ".join(sentences)


def _next_step(verdict: Verdict, batch: Batch | None) -> str:
    """Why a verdict that is not settled has no guarantee, and what to do."""
    terms, scope = verdict._terms, verdict._terms.scope
    subject = "for an open arm " if set(verdict.standing.values()) - {"open"} else ""
    unsure = f"No error rate holds {subject}until it is settled."
    sentences = [f"The stop is held: {verdict.held}." if verdict.held else unsure]
    if _ran_out(verdict):
        sentences.append("It takes more items to settle it for others like them.")
    elif scope and scope.column:
        sentences.append("Run the arms left on the same new items or blocks, and ask again.")
    elif batch:
        sentences.append(f"Run the next {sum(batch.values()):,} trials side by side as in the table, and ask again.")
        if resting := list(batch.values()).count(0):
            sentences.append(
                f"{resting:,} of the {len(batch):,} arms {'is' if resting == 1 else 'are'} resting for now."
            )
    if all(verdict.counts.values()) and not (terms.settings["epsilon"] or verdict.held or verdict.cautions):
        sentences.append(terms.tie_advice)
    return " ".join(sentences)


def paragraphs(verdict: Verdict, batch: Batch | None = None) -> list[str]:
    """The prose above the table, not yet wrapped. ``batch`` has the trials that ``advise`` asks of each arm."""
    cautions = [f"Caution: {caution}" for caution in verdict.cautions]
    if verdict.stopped:
        return [headline(verdict) + ("" if cautions else _size(verdict)), *cautions, _guarantee(verdict)]
    return [headline(verdict), *cautions, *([_next_step(verdict, batch)] if verdict.samples or batch else [])]


def _counted(title: str, counts: Mapping[Hashable, int]) -> str:
    most = sorted(((name, count) for name, count in counts.items() if count), key=lambda entry: -entry[1])
    named = [f"{count:,} of {printable(name, 40)}" for name, count in most[:_MOST_COUNTED]]
    if rest := most[_MOST_COUNTED:]:
        named.append(f"{sum(count for _, count in rest):,} of {_plural(len(rest), 'other arm')}")
    return f"{title}: {', '.join(named)}." if named else ""


def footnotes(verdict: Verdict, verbose: bool = False) -> list[str]:
    """The prose below the table: what the results cost and where they came from."""
    scope, calls, saved, account = verdict._terms.scope, verdict.samples, verdict.calls_saved, []
    if scope and saved:
        items = f"on {scope.seen:,} of {scope.items:,} items" if scope.items else f"in {_plural(scope.seen, 'round')}"
        account.append(f"{calls:,} calls {items}; {saved:,} calls saved ({saved / (saved + calls):.0%}).")
    if verdict.reused:
        account.append(f"{verdict.reused:,} of the {calls:,} scores came from the file.")
    account += [_counted("Retries", verdict.retries), _counted("Failed calls", verdict.failures), *verdict.notes]
    details = [verdict.assumptions] if verbose else []
    if verbose and not verdict.cautions and not verdict.paired:
        chance = 1 - verdict._terms.settings["delta"]
        ends, also = ("' lower ends", " So do their upper ends.") if verdict.standing else ("", "")
        details.append(f"The intervals{ends} hold all together, at all times, with probability {chance:.12g}.{also}")
    return list(filter(None, [" ".join(filter(None, account)), *details]))


# The table.


def _mean_cells(verdict: Verdict) -> list[str]:
    """The means, each with three digits or more, and enough to tell the closest two apart."""
    factor, unit = scale(verdict)
    means = [mean * factor for mean in verdict.means.values()]
    first, second = (means[arm] for arm in verdict._terms.closest)
    gap = abs(first - second) if first != second else math.inf
    step = min((abs(mean) / 10 for mean in (first, second) if abs(mean) > 0), default=1.0)
    step = gap if step * 1e-9 < gap < step else step
    cells = [number(mean, max(step, abs(mean) * 1e-4) if abs(mean) > 100 * abs(first) else step) for mean in means]
    return [cell if cell == "–" else f"{cell} {unit}".rstrip() for cell in cells]


def _difference_cell(verdict: Verdict, name: Hashable, factor: float, verbose: bool) -> str:
    difference = verdict.differences[name] * factor
    if name == verdict.reference or math.isnan(difference):
        return ""
    raced = verdict._terms.scope and not verdict._terms.scope.column
    if raced and name in verdict.dropped and len(verdict.counts) > 2 and not (verdict.standing or verbose):
        after = _plural(verdict.dropped[name], sample_noun(verdict))
        return f"{number(difference, abs(difference), '+')}, beaten after {after}"
    low, high = (end * factor for end in verdict.difference_intervals[name])
    if name in verdict.ratios:
        difference, low, high = (100 * (ratio - 1) for ratio in (verdict.ratios[name], *verdict.ratio_intervals[name]))
    cell = number(difference, (high - low) / 2, "+") + ("%" if name in verdict.ratios else "")
    return f"{cell} {_interval(low, high)}" if low < high and min(-low, high) < math.inf else cell


def _figures(verdict: Verdict, batch: Batch | None, verbose: bool) -> dict[str, list[str]]:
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
    if batch and not verdict.paired:
        found["next"] = [f"{batch[name]:,}" for name in names]
    return found


def columns(
    verdict: Verdict, batch: Batch | None = None, verbose: bool = False, width: int | None = None
) -> tuple[list[str], list[list[str]]]:
    """The table's headers, and a row for each arm. Long names are shortened so that a row fits ``width``."""
    figures = _figures(verdict, batch, verbose)
    taken = sum(2 + max(map(len, [header, *cells])) for header, cells in figures.items())
    room = next((size for size in _NAME_WIDTHS if width is None or size + taken <= width), _NAME_WIDTHS[-1])
    rows = list(zip(labels(verdict.counts, room), *figures.values(), strict=True))
    return [verdict._terms.context.noun, *figures], [list(rows[arm]) for arm in verdict._terms.ranked]


def wrapped(prose: Sequence[str]) -> list[str]:
    """Paragraphs as lines of the terminal's width. A flag stays beside its value, to be copied."""
    wrapper = textwrap.TextWrapper(max(40, _terminal_width()), break_long_words=False, break_on_hyphens=False)
    glued = (_FLAG_AND_VALUE.sub(rf"\1{_GLUE}", encodable(paragraph)) for paragraph in prose)
    return [line.replace(_GLUE, " ") for paragraph in glued for line in wrapper.wrap(paragraph)]


def _terminal_width() -> int:
    return shutil.get_terminal_size().columns


def text(verdict: Verdict, batch: Batch | None = None, verbose: bool = False) -> str:
    """The whole verdict, for a terminal."""
    grid = table(*columns(verdict, batch, verbose, _terminal_width()), ruled=False)
    return "\n".join([*wrapped(paragraphs(verdict, batch)), "", grid, *wrapped(footnotes(verdict, verbose))])
