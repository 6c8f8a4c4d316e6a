"""The table in a Parquet file."""

import pyarrow as pa
import pyarrow.compute as pc

from jaxmort.errors import InputError
from jaxmort.io.damage import reporting_damage
from jaxmort.io.exports import publisher_of
from jaxmort.io.formats.header import HEADER_ROWS
from jaxmort.io.limits import check_size
from jaxmort.io.options import Options
from jaxmort.io.sources import Source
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
        check_size(stored, len(data))
        columns = [file.schema.column(place) for place in range(shape.num_columns)]
        groups = [shape.row_group(number) for number in range(shape.num_row_groups)]
        size = sum(
            group.column(place).num_values * max(column.length, _BYTES_A_CELL)
            for group in groups
            for place, column in enumerate(columns)
        )
        check_size(size, 3 * len(data))
        texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
        coded = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
        check_size(size + _text_bytes(coded.read(texts)), 3 * len(data))
        table = file.read()
        table.validate(full=True)
        nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
        frame = table.to_pandas()
    frame = flatten(frame)
    publisher = publisher_of(list(frame.columns), frame.head(HEADER_ROWS).to_numpy().tolist())
    names = {name: name if publisher else options.renamed(name) for name in frame.columns}
    frame = frame[[name for name, new in names.items() if new is not None]]
    for name in set(nested).intersection(frame.columns):
        raise InputError(f"Column {name!r} holds lists. Leave it out with the `columns` option.")
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    frame = flatten(frame.rename(columns=names)).set_axis(range(1, len(frame) + 1))
    return Table(frame, source, usual_decimal=".", has_types=True, publisher=publisher)


def _text_bytes(table: pa.Table) -> int:
    """The size that text will have once each row holds its own copy."""
    total, waiting = 0, [chunk for column in table.columns for chunk in column.chunks]
    while waiting:
        chunk = waiting.pop()
        if pa.types.is_dictionary(chunk.type):
            total += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
        elif pa.types.is_nested(chunk.type):
            waiting += chunk.flatten() if pa.types.is_struct(chunk.type) else [chunk.values]
    return total
