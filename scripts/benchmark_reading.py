"""Time the data reader on long tables of growing size.

python scripts/benchmark_reading.py --rows 1000000 10000000 --formats csv semicolons jsonl parquet
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from bai_gym.data import read_table
from bai_gym.display.tables import table

ARMS = 20
BLOCK = 100_000
TEXT_FORMATS = {
    "csv": ("arm,reward\n", "variant {},{:.6f}\n"),
    "semicolons": ("arm;reward\n", "variant {};{:.6f}\n"),
    "jsonl": ("", '{{"arm": "variant {}", "reward": {:.6f}}}\n'),
}


def write(path: Path, form: str, rows: int) -> None:
    """A table of continuous rewards, nearly all distinct, with the arms in random order."""
    rng = np.random.default_rng(0)
    arms, rewards = rng.integers(ARMS, size=rows), rng.normal(100, 15, size=rows)
    if form == "parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        names = pa.array([f"variant {arm}" for arm in range(ARMS)]).take(arms)
        pq.write_table(pa.table({"arm": names, "reward": rewards}), path)
        return
    header, line = TEXT_FORMATS[form]
    with path.open("w", encoding="utf-8") as file:
        file.write(header)
        for start in range(0, rows, BLOCK):
            block = slice(start, start + BLOCK)
            text = "".join(map(line.format, arms[block].tolist(), rewards[block].tolist()))
            file.write(text.replace(".", ",") if form == "semicolons" else text)


def seconds_to_read(path: Path, rows: int) -> float:
    start = time.process_time()
    arms = read_table(path).arms
    seconds = time.process_time() - start
    if sum(tally.size for tally in arms.values()) != rows:
        raise RuntimeError("the reader did not return every reward")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the data reader on long tables of growing size.")
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--formats", nargs="+", choices=[*TEXT_FORMATS, "parquet"], default=["csv"])
    parser.add_argument("--repeats", type=int, default=3, help="the median of this many readings is shown")
    args = parser.parse_args()
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rewards")
        for form in args.formats:
            times = []
            for rows in args.rows:
                write(path, form, rows)
                times.append(float(np.median([seconds_to_read(path, rows) for _ in range(args.repeats)])))
                size = path.stat().st_size / 1e6
                lines.append([form, f"{rows:,}", f"{size:.0f}", f"{times[-1]:.2f}", f"{times[-1] / times[0]:.1f}"])
    print(table(["format", "rows", "MB", "CPU seconds", "times the first"], lines))


if __name__ == "__main__":
    main()
