"""DataFrames and Parquet files as sheets of text."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.tables.sheet import Sheet, check_row_count, mixed_column


def from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    check_row_count(name, len(frame))
    frame = (
        frame.reset_index() if any(frame.index.names) and not set(frame.index.names) & set(frame) else frame
    )
    grid = Sheet(name, [str(header) for header in frame.columns], [], np.arange(1, len(frame) + 1))
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind in "fiub" or isinstance(values.dtype, pd.StringDtype):
            text = pc.fill_null(pc.cast(pa.table({"": values})[0], pa.string()), "")
            column, typed = text.combine_chunks(), np.full(len(values), values.dtype.kind in "fiub")
        else:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            column, typed = mixed_column(list(distinct))
            column, typed = column.take(codes), typed[codes]
        grid.columns.append(column)
        grid.typed[position] = typed
    return grid


def from_parquet(name: str, data: bytes) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_row_count(name, file.metadata.num_rows)
        return from_frame(name, file.read().to_pandas(integer_object_nulls=True))
    except (pa.ArrowException, OSError, TypeError) as error:
        raise InputError(f"{name} is not a readable Parquet table: {error}") from None
