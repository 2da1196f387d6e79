"""What a caution tells the user to do. A remedy that changes what is estimated says so."""

import shlex

from bai_gym.support.findings import either, option
from bai_gym.support.text import printable

FOR_DRIFT_IN_A_LOG = (
    "Make one sample of what is independent, such as a whole run or a week. Log several, name them in a column, and "
    "pass --by COLUMN if the arms share them, or else --unit COLUMN. Each then counts alike, whatever its size."
)
_EVEN_SHARES = "side by side in even shares, over the whole period that the answer should hold for"


def for_drift(pairable: bool) -> str:
    """For rewards of the unpaired test that depend on their order."""
    pairing = either("--by COLUMN, which weighs the values of that column alike", "race")
    shared = f"compare them side by side, with {pairing}" if pairable else f"run them {_EVEN_SHARES}"
    return (
        f"If the cause acts on all arms, {shared}. If the results come in runs, such as learning curves, "
        f"make each run one sample: {either('--unit COLUMN', 'give its mean as one reward')}."
    )


def for_drift_in_calls(timed: bool) -> str:
    """For differences in a race that depend on when the arms were called."""
    how = "warm them up, keep one call from affecting the next"
    if timed:
        how = either("raise --warmup, reset what a run leaves behind with --prepare", how)
    return f"Pairing cancels only what the arms share: {how}, and race again."


def for_shape(bounds_help: bool, paired: bool) -> str:
    """For results that are far from Gaussian."""
    more = f"many more samples, with {option('min_samples')}"
    if not bounds_help:
        return f"Take {more}."
    limits = option("bounds") if paired else either("--bounds", 'the family "bounded" and bounds')
    return f"If the results have limits, state them with {limits}, which needs no shape. If not, take {more}."


def for_clustered_rows(column: str, keep_by: bool) -> str:
    """For rows of a log that cluster by a column. Unless ``keep_by``, they are paired in a way that cannot stay."""
    flag = f"--unit {printable(shlex.quote(column), 60)}{'' if keep_by else ' in place of --by'}"
    return (
        f"Pass {flag}, which makes each one sample, whatever its size. But if the column is an outcome of the trial, "
        "or a fixed set of segments that the arms share, delete it."
    )


def for_blocks(column: str, pairable: bool) -> str:
    """For blocks of a log that disagree with its pooled means."""
    if not pairable:
        return f"Run the arms {_EVEN_SHARES}."
    return (
        f"Run the arms side by side, as race does; or compare within blocks, with --by "
        f"{printable(shlex.quote(column), 60)}. That estimates another lead, in which each block counts alike, "
        "whatever its size."
    )
