"""How much data is read, and the refusals beyond it."""

MAX_BYTES = 2_000_000_000
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 50_000_000  # a worksheet is held in memory whole, empty cells included
MAX_ARMS = 100_000
MAX_COUNT = 10**15  # sums of counts stay exact in float64
MAX_EXPANDED = 100_000_000
MAX_DEPTH = 200
MAX_SPARSE_CELLS = 2_000_000  # of a JSON table in which under 1 cell in 200 has a value
MAX_BLOCK_CELLS = 50_000_000  # blocks times arms


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse more than ``MAX_BYTES``."""
    if size > MAX_BYTES:
        raise ValueError(f"{what} is over the limit of {MAX_BYTES / 1e9:g} GB; keep fewer rows or columns")


def check_cells(rows: int, columns: int, limit: int | None = None) -> None:
    """Refuse a table of more than ``limit`` cells, by default ``MAX_CELLS``."""
    limit = limit or MAX_CELLS
    if rows * columns > limit:
        raise ValueError(
            f"{rows:,} rows by {columns:,} columns are over the limit of {limit:,} cells; keep fewer rows or columns"
        )


def check_arms(count: int) -> None:
    """Refuse more than ``MAX_ARMS``."""
    if count > MAX_ARMS:
        raise ValueError(
            f"there are more than {MAX_ARMS:,} arms, which is the limit; check that --arm names the right column"
        )
