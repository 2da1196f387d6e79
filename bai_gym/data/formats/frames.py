"""Tables whose columns have types: pandas and Polars frames, and Parquet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.limits import MAX_ARMS, check_bytes, check_cells
from bai_gym.data.notes import Notes, listing, quote

_MOST_NESTED = 5_000_000  # values in lists and records; more are embeddings or the like, and slow to look at


def read_frame(frame: Any, notes: Notes) -> Grid:
    """A pandas or Polars data frame, or a dict of columns. Neither library is imported here."""
    if isinstance(frame, Mapping):
        notes.add("Format: dict of columns; rows are counted from 1.")
        return read_columns(frame, notes)
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(frame).__mro__}
    if ("pandas", "DataFrame") in kinds:
        check_cells(*frame.shape)
        notes.add("Format: pandas data frame; rows are counted from 1.")
        index = frame.index
        labelled = index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu"
        levels = [index.get_level_values(level) for level in range(index.nlevels if labelled else 0)]
        columns = [_from_pandas("" if level.name is None else level.name, level) for level in levels]
        columns += [_from_pandas(name, series) for name, series in frame.items()]
    elif ("polars", "DataFrame") in kinds:
        check_cells(*frame.shape)
        notes.add("Format: Polars data frame; rows are counted from 1.")
        columns = [_from_polars(series) for series in frame.get_columns()]
    else:
        hint = "; call .collect() on it" if ("polars", "LazyFrame") in kinds else ""
        raise TypeError(
            f"source must be a path, a list of paths, a data frame or a dict of lists, not {type(frame).__name__}{hint}"
        )
    return Grid(columns, np.arange(1, len(frame) + 1), notes)


def read_columns(lists: Mapping[object, Any], notes: Notes) -> Grid:
    """Lists by name. Those shorter than the longest end in empty cells."""
    for name, cells in lists.items():
        if isinstance(cells, str | Mapping) or not hasattr(cells, "__len__"):
            raise TypeError(f"each column must be a list or an array, and {quote(name)} is {type(cells).__name__}")
    height = max(map(len, lists.values()), default=0)
    check_cells(height, len(lists))
    columns = [
        Column.of(
            str(name), [*(cells.tolist() if hasattr(cells, "tolist") else cells), *[None] * (height - len(cells))]
        )
        for name, cells in lists.items()
    ]
    return Grid(columns, np.arange(1, height + 1), notes)


def read_parquet(raw: bytes, notes: Notes) -> Grid:
    """A Parquet file, refused before it is expanded if it is too large."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError("reading Parquet needs pyarrow: install the extra `data`, or save as CSV") from None
    notes.add("Format: Parquet; rows are counted from 1.")
    try:
        file = pq.ParquetFile(pa.BufferReader(raw))
        meta = file.metadata
        check_cells(meta.num_rows, meta.num_columns)
        check_bytes(sum(meta.row_group(at).total_byte_size for at in range(meta.num_row_groups)), "the unpacked file")
        flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
        table = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=flat).read(list(dict.fromkeys(flat)))
        check_bytes(sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks), "the unpacked file")
        columns = [_from_arrow(name, column) for name, column in zip(table.column_names, table.columns, strict=True)]
        list_columns = _nested_columns(file, nested)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"this is not a readable Parquet file ({quote(error)}); write it again") from None
    if nested := [name for name in nested if name not in {column.name for column in list_columns}]:
        notes.warn(f"Ignored columns of lists or records: {listing(nested)}.")
    return Grid(columns, np.arange(1, meta.num_rows + 1), notes, list_columns=list_columns)


def _nested_columns(file: Any, nested: list[str]) -> list[Column]:
    groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    if not nested or file.metadata.num_rows > MAX_ARMS or sum(chunk.num_values for chunk in chunks) > _MOST_NESTED:
        return []
    texts = {chunk.path_in_schema.partition(".")[0] for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    table = file.read([name for name in nested if name not in texts])  # repeated text may expand without limit
    return [Column.of(name, cells.to_pylist()) for name, cells in zip(table.column_names, table.columns, strict=True)]


def _from_pandas(name: object, series: Any) -> Column:
    label = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return Column.of(label, series.to_numpy())
    return Column.of(label, np.where(series.isna(), None, series.astype(object).to_numpy()))


def _from_polars(series: Any) -> Column:
    # An integer column with nulls would become floats, which round long identifiers.
    plain = series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count())
    return Column.of(series.name, series.to_numpy() if plain else series.to_list())


def _from_arrow(name: str, column: Any) -> Column:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) and column.null_count:
        return Column.of(name, column.to_pylist())
    return Column.of(name, column.to_numpy(zero_copy_only=False))


def _text_bytes(chunk: Any) -> int:
    """The size of a dictionary-encoded chunk once each row has its own copy of its text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(chunk.type):
        return 0
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)
