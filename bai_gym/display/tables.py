"""Tables as text."""

import math
from collections.abc import Iterable, Sequence

from bai_gym.support.text import encodable


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, ruled: bool = True) -> str:
    """Aligned columns, the first ``left`` of them flush left. Cells stay text: ``007`` is not read as a number."""
    from tabulate import tabulate

    align = ["left" if column < left else "right" for column in range(len(headers))]
    headers, *cells = ([encodable(cell) for cell in row] for row in (headers, *rows))
    if not ruled:
        lines = tabulate([headers, *cells], tablefmt="plain", disable_numparse=True, colalign=align).splitlines()
        return "\n".join(line.rstrip() for line in lines)
    return str(tabulate(cells, headers, disable_numparse=True, colalign=align))


def mean_and_interval(mean: float, low: float, high: float) -> list[str]:
    """Both as text, with enough digits to tell the ends apart."""
    digits = 4 + int(min(11, math.log10(max(1, abs(mean) / (high - low))))) if high > low else 6
    return [f"{mean:.{digits}g}", f"[{low:.{digits}g}, {high:.{digits}g}]"]
