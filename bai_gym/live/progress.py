"""A bar that shows how far the evidence has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_BAR = "evidence {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextmanager
def evidence_bar(progress: bool | None, status: Callable[[], tuple[float, str]]) -> Iterator[Callable[[], None]]:
    """Gives a function that refreshes the bar. With ``progress`` None, there is a bar on a terminal only.

    ``status`` returns the share, from 0 to 1, and a few printable words. It is not called while the bar is hidden.
    """
    with tqdm(total=1.0, bar_format=_BAR, disable=None if progress is None else not progress, leave=False) as bar:

        def refresh() -> None:
            if not bar.disable:
                share, words = status()
                bar.set_postfix_str(words, refresh=False)
                bar.n = bar.last_print_n = share  # evidence may fall, which tqdm does not expect
                bar.miniters = 0
                bar.update(0)

        yield refresh
