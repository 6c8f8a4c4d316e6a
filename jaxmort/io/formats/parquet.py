"""The table in a Parquet file."""

import pyarrow as pa

from jaxmort.errors import InputError
from jaxmort.io.damage import reporting_damage
from jaxmort.io.options import Options
from jaxmort.io.sources import Source, check_size
from jaxmort.io.table import Table
from jaxmort.io.tidy import flatten

#: Runs of equal values pack into nothing, so the size in memory is judged by the cells too.
_BYTES_A_CELL = 4


def read_parquet(data: bytes, source: Source, options: Options) -> Table:
    import pyarrow.parquet

    with reporting_damage("The Parquet file is damaged", "Write it again."):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        shape = file.metadata
        stored = sum(shape.row_group(i).total_byte_size for i in range(shape.num_row_groups))
        check_size(max(stored, shape.num_rows * shape.num_columns * _BYTES_A_CELL))
        table = file.read()
        table.validate(full=True)
        nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
        frame = table.to_pandas()
    frame = flatten(frame)
    names = {name: options.renamed(name) for name in frame.columns}
    frame = frame[[name for name, new in names.items() if new is not None]]
    for name in set(nested).intersection(frame.columns):
        raise InputError(f"Column {name!r} holds lists. Leave it out with the `columns` option.")
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    frame = flatten(frame.rename(columns=names)).set_axis(range(1, len(frame) + 1))
    return Table(frame, source, usual_decimal=".", has_types=True)
