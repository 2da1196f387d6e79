"""A verdict's prose and table, and one exporter for each format that shows them."""

import re
import shutil
import textwrap
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from bai_gym.display.tables import html_table, table
from bai_gym.support.text import encodable, labels, printable

_NAME_WIDTHS = 60, 48, 40, 34, 28, 24, 20
_MOST_FOLDED = 300  # a comment on GitHub holds 65,536 characters
_FLAG_AND_VALUE = re.compile(r"(--(?:unit|by|where|min-samples)) ")
_GLUE = "\0"  # Stands for a space at which no line may break. No printable text holds it.
_MARKUP = re.compile(r"[\\`*_\[\]<>|~&$#@]|^[-+](?=\s)|(?<=\w):(?=/)|(?<=www)\.")


class Fold(NamedTuple):
    """The last rows of a table, which are not shown at first.

    Attributes:
        rows: How many they are.
        summary: What they are, such as "12 others passed".
        how_to_see: A clause on how to see them where they cannot be unfolded.
    """

    rows: int
    summary: str
    how_to_see: str


class Report(NamedTuple):
    """What a verdict shows, in no format yet.

    Attributes:
        above: The paragraphs above the table, the answer first.
        noun: The header of the column of names.
        names: The name of each row.
        columns: The other columns by their headers, each with a cell for each row.
        below: The paragraphs below the table.
        fold: The rows that are folded away, if any.
    """

    above: list[str]
    noun: str
    names: list[Hashable]
    columns: dict[str, list[str]]
    below: list[str]
    fold: Fold | None = None

    def rows(self, part: slice) -> "Report":
        """The same report with only some of its rows, none of them folded."""
        columns = {header: cells[part] for header, cells in self.columns.items()}
        return self._replace(names=self.names[part], columns=columns, fold=None)

    def without_the_fold(self) -> "Report":
        """The same report with a sentence in place of the folded rows."""
        if not self.fold:
            return self
        below = [f"{self.fold.summary}; {self.fold.how_to_see}.", *self.below]
        return self.rows(slice(-self.fold.rows))._replace(below=below)

    def grid(self, name_width: int = _NAME_WIDTHS[0]) -> tuple[list[str], list[tuple[str, ...]]]:
        """The headers and the rows, with long names shortened."""
        return [self.noun, *self.columns], list(
            zip(labels(self.names, name_width), *self.columns.values(), strict=True)
        )


def as_text(report: Report) -> str:
    """Text for a terminal. Long names are shortened so that a row fits its width."""
    report, width = report.without_the_fold(), shutil.get_terminal_size().columns
    taken = sum(2 + max(map(len, [header, *cells])) for header, cells in report.columns.items())
    room = next((size for size in _NAME_WIDTHS if size + taken <= width), _NAME_WIDTHS[-1])
    grid = [table(*report.grid(room), ruled=False)] if report.names else []
    return "\n".join([*_wrapped(report.above, width), "", *grid, *_wrapped(report.below, width)]).rstrip("\n")


def _wrapped(paragraphs: Sequence[str], width: int) -> list[str]:
    """The paragraphs as lines. A flag stays on one line with its value, so that the two can be copied."""
    wrapper = textwrap.TextWrapper(max(40, width), break_long_words=False, break_on_hyphens=False)
    glued = (_FLAG_AND_VALUE.sub(rf"\1{_GLUE}", encodable(paragraph)) for paragraph in paragraphs)
    return [line.replace(_GLUE, " ") for paragraph in glued for line in wrapper.wrap(paragraph)]


def as_html(report: Report) -> str:
    """HTML for a notebook."""
    report = report.without_the_fold()
    return html_table(*report.grid(), above=report.above, below=report.below)


def as_markdown(report: Report) -> str:
    """GitHub's Markdown, in which no name is read as markup, mathematics or a link."""
    parts = _markdown_table(report.without_the_fold())
    if fold := report.fold:
        folded, rest = report.rows(slice(-fold.rows, None)).rows(slice(_MOST_FOLDED)), fold.rows - _MOST_FOLDED
        more = [f"And {rest:,} more."] if rest > 0 else []
        parts += [f"<details><summary>{fold.summary}</summary>", *_markdown_table(folded), *more, "</details>"]
    return "\n\n".join([*map(_escaped, report.above), *parts, *map(_escaped, report.below)]) + "\n"


def _markdown_table(report: Report) -> list[str]:
    """The table as one block, or none if it has no row."""
    headers, rows = report.grid()
    header, *body = (f"| {' | '.join(map(_escaped, cells))} |" for cells in (headers, *rows))
    return ["\n".join([header, "|:--|" + "--:|" * len(report.columns), *body])] if body else []


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text).strip())
