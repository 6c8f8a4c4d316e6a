"""What `jaxmort study` and `jaxmort value` share."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmort.cli.options import value_of
from jaxmort.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

_AMOUNT = (
    "(member s?)?(annual |yearly )?(pension|annuity|amount|benefit|sum (assured|insured))"
    "( amount| member)?( gbp| eur| usd| chf)?( pa| annual| yearly| per (year|annum))?"
)


def basis_of(file: str) -> str:
    return f"{Path(file).name.split('.')[0]}-basis.parquet"


def read_basis(path: str, select: dict[str, str] | None = None) -> Any:
    """Saved fits, or a table of rates; or their part whose keys are written as in `select`."""
    from jaxmort.api.load import load
    from jaxmort.fitting.archive import is_archive
    from jaxmort.io.reading import read

    basis: Any = load(path) if is_archive(path) else read(path)
    for key, text in (select or {}).items():
        chosen = value_of(basis.table if is_archive(path) else basis, key, text)
        basis = basis.select(**{key: chosen}) if is_archive(path) else basis[basis[key] == chosen]
    return basis


def amount_of(lives: "pd.DataFrame", *, is_needed: bool) -> Hashable | None:
    """The only column that looks like one of amounts. It must be whole, unless it is needed."""
    from jaxmort.io.names import is_called

    found = [name for name in lives if is_called(_AMOUNT, re.sub("[£€$]", "", str(name)))]
    if len(found) != 1 and is_needed:
        raise InputError(
            f"Name the column of amounts with --amount. The file has {', '.join(map(str, lives))}."
        )
    return found[0] if len(found) == 1 and (is_needed or lives[found[0]].notna().all()) else None


def without_repeats(lives: "pd.DataFrame") -> "pd.DataFrame":
    from jaxmort.io.records.faults import row_name

    if (
        "member" not in lives
        or not (is_repeat := lives.duplicated() & lives["member"].notna()).any()
    ):
        return lives
    warn(
        f"{is_repeat.sum():,} rows repeat an earlier one exactly, and are left out (first: "
        f"{row_name(lives, is_repeat.argmax())}).",
        DataWarning,
    )
    return lives[~is_repeat]


def shown(table: "pd.DataFrame") -> str:
    def figure(value: float) -> str:
        return (
            f"{value:,.0f}"
            if abs(value) >= 1e4
            else f"{value:.6g}"
            if abs(value) >= 1e3
            else f"{value:.4g}"
        )

    return table.to_string(index=False, max_rows=60, float_format=figure)
