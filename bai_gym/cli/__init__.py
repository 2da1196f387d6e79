"""The ``bai-gym`` command. Each subcommand loads the library only when it runs, so that ``--help`` is quick."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NoReturn

from bai_gym.cli import advise, bound, compare, gate, race, suite, sweep
from bai_gym.cli.linear import refuse_linear_option
from bai_gym.cli.output import mistake_in
from bai_gym.support.text import SPELLED_OUT, printable
from bai_gym.support.version import VERSION


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # abbreviations would break whenever a flag is added
        self._negative_number_matcher = re.compile(r"^-(\.?\d|inf)")  # -1e3 and -1,2 are values

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bai-gym", description="Find the best of several noisy options with the fewest samples.")
    parser.add_argument("--version", action="version", version=f"bai-gym {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for module in compare, bound, advise, race, gate, suite, sweep:
        summary = str(module.__doc__)
        command = commands.add_parser(module.__name__.rpartition(".")[2], help=summary, description=summary)
        command.add_argument("--json", action="store_true", help="print JSON in place of text")
        command.set_defaults(run=module.run, status=0, compiles=True)
        module.add_options(command)
        if module in (advise, race):
            refuse_linear_option(command)
    return parser


def _print_message(message: object, *_: object, prefix: str = "warning") -> None:
    print(f"bai-gym: {prefix}: {printable(message)}", file=sys.stderr)


def _announcing() -> AbstractContextManager[Any]:
    """Announce a first compilation. This loads numba, which a command that compiles nothing should not wait for."""
    from bai_gym.kernels.jit import announcing

    return announcing()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gives one line on standard error and exit status 2."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELLED_OUT)
    parser = _parser()
    args = parser.parse_args(argv)
    args.command_line = [parser.prog, *(sys.argv[1:] if argv is None else argv)]
    if args.command is None:
        parser.print_help()
        return 0
    try:
        with warnings.catch_warnings(), _announcing() if args.compiles else nullcontext():
            warnings.showwarning = _print_message  # type: ignore[assignment]
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("BAI_GYM_TRACEBACK") or (mistake := mistake_in(error)) is None:
            raise
        _print_message(mistake, prefix="error")
        return 2
    except KeyboardInterrupt:
        kept = f"; the same command resumes from {printable(args.out)}" if getattr(args, "out", None) else ""
        print(f"bai-gym: interrupted{kept}", file=sys.stderr)
        return 130
    return int(args.status)
