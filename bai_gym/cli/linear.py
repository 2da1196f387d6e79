"""``--linear FILE`` reads the features of linear arms, and matches them to the means or rewards of other flags."""

import argparse
from typing import Any, NoReturn

FORMAT_FLAGS = "encoding", "decimal", "delimiter", "sheet"
"""Without ``--data``, these flags describe the file of features."""


def add_linear_option(parser: argparse.ArgumentParser) -> None:
    """Add the flag to a command that simulates."""
    parser.add_argument_group("linear arms").add_argument(
        "--linear",
        metavar="FILE",
        help="a table or .npy file with a row of features for each arm; a column 'mean' may stand for --means",
    )


def _refuse(path: str) -> NoReturn:
    raise argparse.ArgumentTypeError(
        "linear arms are for compare, bound and sweep; on real data, a model that is slightly off names the wrong arm"
    )


def refuse_linear_option(parser: argparse.ArgumentParser) -> None:
    """Add a hidden ``--linear`` to a command that works on real data, so that it can explain why it is refused."""
    parser.add_argument("--linear", type=_refuse, default=argparse.SUPPRESS, help=argparse.SUPPRESS)


def with_features(args: argparse.Namespace, keywords: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Add the features to an instance's keywords if ``--linear`` is given. Also return notes on their file."""
    if args.linear is None:
        return keywords, []
    from bai_gym.data.linear import in_order_of, read_features
    from bai_gym.data.options import Options

    recorded, means = keywords.get("arms"), keywords.get("means")
    options = Options.of({} if recorded else {flag: getattr(args, flag) for flag in FORMAT_FLAGS})
    table = read_features(args.linear, len(recorded or means or ()) or None, options)
    notes = table.notes
    if table.means is not None:
        flag = "--data" if recorded else "--means"
        notes.append(
            f"The file's means were set aside for {flag}." if recorded or means else "The means are the file's."
        )
    if recorded:
        rows, matched = in_order_of(list(recorded), table)
        return keywords | {"linear": rows}, [*notes, matched]
    if not means and table.means is not None:
        means = table.means.tolist()
    if not means:
        raise ValueError(f"--linear needs the means of its {len(table.rows):,} arms: give --means, or a column 'mean'")
    if len(means) != len(table.rows):
        raise ValueError(f"--linear must have a row for each of the {len(means):,} means. {' '.join(notes)}")
    named = dict(zip(table.names, means, strict=True)) if table.names else means
    return keywords | {"means": named, "linear": table.rows}, notes
