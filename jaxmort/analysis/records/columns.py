"""The columns of a table of lives, found by their names."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.keys import Keys, key_names
from jaxmort.io.labels import likeness, sexes_of
from jaxmort.io.names import key_role


def heading_for(name: Hashable, headings: Iterable[Hashable]) -> Hashable | None:
    """The name itself, or the only heading that differs from it in case or in its word for sex."""
    if name in (known := list(headings)):
        return name
    found = [heading for heading in known if likeness(str(heading)) == likeness(str(name))]
    if not found and isinstance(name, str) and key_role(name) == "sex":
        found = [heading for heading in known if key_role(heading) == "sex"]
    return found[0] if len(found) == 1 else None


def column_of(records: pd.DataFrame, argument: str, name: Hashable) -> pd.Series:
    if isinstance(name, str):
        name = heading_for(name, records.columns) or name
    column = records[key_names([name], list(records.columns), argument)[0]]
    if column.ndim > 1:
        raise InputError(f"Two columns are named {name!r}. Rename or remove one.")
    return column


def numbers(records: pd.DataFrame, argument: str, name: Hashable) -> tuple[Hashable, np.ndarray]:
    """The column's own heading, and its numbers, with NaN for any other cell."""
    column = column_of(records, argument, name)
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {name!r} holds times, where numbers are needed."
            + " Convert them to ages in years, or name the column of dates of birth in `birth`."
            * (argument in ("entry", "exit"))
        )
    return column.name, pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def keys_of(records: pd.DataFrame, by: Keys | None) -> pd.DataFrame:
    """Under the names that were asked for. A sex that is spelt in several ways is spelt in one."""
    names = [] if by is None else list(by) if pd.api.types.is_list_like(by) else [by]
    keys = pd.DataFrame(
        {n: column_of(records, "by", n).array for n in names}, pd.RangeIndex(len(records))
    )
    for name in (name for name in keys if key_role(name) == "sex"):
        codes, labels = pd.factorize(keys[name], use_na_sentinel=False)
        sexes = [sex or own for sex, own in zip(sexes_of(labels, name), labels, strict=True)]
        if len(set(sexes)) < len(sexes):
            keys[name] = pd.Index(sexes).take(codes)
    return keys
