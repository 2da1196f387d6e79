"""Tables as text, HTML and LaTeX."""

import html
import math
from collections.abc import Iterable, Sequence

from bai_gym.support.text import encodable, latex_text, printable


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, ruled: bool = True) -> str:
    """Format aligned columns, of which the first ``left`` are flush left. A cell such as ``007`` stays as it is."""
    from tabulate import tabulate

    align = ["left" if column < left else "right" for column in range(len(headers))]
    headers, *cells = ([encodable(cell) for cell in row] for row in (headers, *rows))
    if not ruled:
        lines = tabulate([headers, *cells], tablefmt="plain", disable_numparse=True, colalign=align).splitlines()
        return "\n".join(line.rstrip() for line in lines)
    return str(tabulate(cells, headers, disable_numparse=True, colalign=align))


def html_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: int = 1,
    above: Iterable[str] = (),
    below: Iterable[str] = (),
) -> str:
    """An HTML table for a notebook, between lines of text. Nothing in them is read as markup or as mathematics."""

    def element(tag: str, text: str, column: int = -1) -> str:
        style = f"text-align: {'left' if column < left else 'right'}"
        return f'<{tag} style="{style}">{html.escape(printable(text))}</{tag}>'

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(element(tag, cell, column) for column, cell in enumerate(cells))}</tr>"

    parts = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        *(element("div", text) for text in above),
        f"<table><thead>{line('th', headers)}</thead><tbody>",
        *(line("td", cells) for cells in rows),
        "</tbody></table>",
        *(element("div", text) for text in below),
        "</div>",
    ]
    return "\n".join(parts)


def latex_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, math: bool = False) -> str:
    """Format a LaTeX ``tabular``. Cells are escaped, except for text between dollar signs if ``math`` is set."""

    def line(cells: Sequence[str]) -> str:
        guard = "{}" if cells[0].lstrip().startswith(("[", "*")) else ""  # else the \\ before takes it as an option
        return guard + " & ".join(latex_text(cell, math) for cell in cells) + r" \\"

    opening = rf"\begin{{tabular}}{{{'l' * left}{'r' * (len(headers) - left)}}}"
    return "\n".join([opening, r"\hline", line(headers), r"\hline", *map(line, rows), r"\hline", r"\end{tabular}"])


def mean_and_interval(mean: float, low: float, high: float) -> list[str]:
    """Format a mean and its interval, with enough digits to tell the interval's ends apart."""
    digits = 4 + int(min(11, math.log10(max(1, abs(mean) / (high - low))))) if high > low else 6
    return [f"{mean:.{digits}g}", f"[{low:.{digits}g}, {high:.{digits}g}]"]
