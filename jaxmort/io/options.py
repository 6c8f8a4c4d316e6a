"""What the user says about a file, where the file itself cannot."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from jaxmort.errors import InputError, unknown
from jaxmort.io.names import MEASURES, name_of


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, checked."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    measure: str | None = None
    per: float | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    #: The entries of `columns` that some file has had, so that a misspelt one can be reported.
    columns_seen: set[str] = field(default_factory=set, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            new is None or isinstance(new, str) for new in self.columns.values()
        ):
            raise InputError(
                "The `columns` option maps a file's names to tidy ones, as {'Tote': 'deaths'}."
            )
        if self.measure is not None and name_of(self.measure).role not in MEASURES:
            raise unknown("`measure`", self.measure, MEASURES)
        if self.per is not None and not (isinstance(self.per, Real) and 0 < self.per < math.inf):
            raise InputError(f"The `per` option must be a number such as 1000, not {self.per!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The `decimal` option must be '.' or ',', not {self.decimal!r}.")
        try:
            " ".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise unknown("`encoding`", self.encoding, ["utf-8", "cp1252", "cp1250"]) from None

    def renamed(self, heading: Hashable) -> Hashable | None:
        """A heading after `columns`; None for a column to leave out."""
        if not self.columns:
            return heading
        close = [old for old in self.columns if _plain(old) == _plain(heading)]
        exact = [old for old in close if old == heading]
        # Case matters in symbols: `Ex` is not `ex`.
        for old in exact or [old for old in close if len(str(old)) > 3]:
            self.columns_seen.add(old)
            return self.columns[old] or None
        return heading


def as_marks(missing: str | Iterable[str]) -> list[str]:
    is_list = isinstance(missing, Iterable) and not isinstance(missing, str)
    return [str(mark) for mark in (missing if is_list else [missing])]


def _plain(heading: Hashable) -> str:
    return " ".join(str(heading).casefold().split())
