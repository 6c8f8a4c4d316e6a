"""What saved fits and checkpoints share: arrays as Parquet columns, checksums and formats."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from jaxmort.errors import InputError

#: The metadata key of the header's checksum.
CHECKSUM = b"jaxmort.sha256"


def as_column(values: np.ndarray) -> pa.Array:
    """An array with any further axes as a list in each row."""
    return pa.FixedSizeListArray.from_arrays(values.ravel(), int(np.prod(values.shape[1:])))


def as_array(column: pa.ChunkedArray, shape: list[int]) -> np.ndarray:
    """The inverse of `as_column`, given the shape of a row."""
    return np.array(column.combine_chunks().flatten()).reshape(len(column), *shape)


def checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest().encode()


def refuse_newer(subject: object, header: Mapping[str, Any], known_format: int) -> None:
    if header["format"] > known_format:
        raise InputError(
            f"{subject} is in format {header['format']}, from the newer jaxmort "
            f"{header['version']}. This one reads up to format {known_format}: upgrade it."
        )
