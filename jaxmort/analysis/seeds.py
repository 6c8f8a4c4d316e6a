"""Random streams that belong to a set of keys, whatever else is in the batch."""

import datetime
import hashlib
import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd


def seeds_by_keys(keys: pd.DataFrame, seed: int, purpose: str) -> np.ndarray:
    """Four 32-bit words for each row. They depend on the keys' names and values, but not on the
    order or the types of the columns. Each `purpose` has streams of its own."""
    columns = [[(str(name), _label(value)) for value in column] for name, column in keys.items()]
    texts = (
        ascii((int(seed), purpose, sorted(column[row] for column in columns)))
        for row in range(len(keys))
    )
    digests = b"".join(hashlib.sha256(text.encode()).digest()[:16] for text in texts)
    return np.frombuffer(digests, "<u4").reshape(-1, 4)


@np.errstate(over="ignore")
def _label(value: Any) -> str | None:
    """The same for 1, 1.0 and "1", for 0.1 in either precision, and for every kind of blank."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, datetime.date):
        return str(pd.Timestamp(value))
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or math.isinf(value):
        return str(value)
    if value == math.floor(value):
        return str(math.floor(value))
    single = np.float32(float(value))
    return str(float(str(single)) if float(single) == value else float(value))
