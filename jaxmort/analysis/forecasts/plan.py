"""The arguments of a forecast, checked once."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.errors import InputError, unknown
from jaxmort.io.keys import Keys

_JUMP_OFFS = ("corrected", "fitted", "observed")
#: A yearly improvement beyond this is taken for a percentage.
LARGEST_IMPROVEMENT = 0.25


@dataclass(frozen=True)
class Plan:
    to: float
    over: Hashable = "year"
    method: str = "curve"
    jump_off: str | None = None
    pool: Keys | None = None
    exclude: Any = ()
    paths: int = 1000
    seed: int = 0
    robust: bool = True
    long_term_rate: Any = None
    convergence: float = 25
    target: pd.DataFrame | None = None
    trend: Any = None  # a number, a frame or a `Projection`
    base_year: float | None = None

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any], **changed: Any) -> "Plan":
        """From the `locals()` of a function that offers some of these by name."""
        names = [field.name for field in fields(cls) if field.name in arguments]
        return cls(**{name: arguments[name] for name in names} | changed)

    def __post_init__(self) -> None:
        if self.method not in ("curve", "parameters"):
            raise unknown("`method`", self.method, ("curve", "parameters"))
        if self.jump_off not in (None, *_JUMP_OFFS):
            raise unknown("`jump_off`", self.jump_off, _JUMP_OFFS)
        years = list(self.exclude) if isinstance(self.exclude, Iterable) else [self.exclude]
        if not all(map(_is_number, [self.to, *years])):
            raise InputError(
                "`to` is a year such as 2050, and `exclude` a list such as [2020, 2021]."
            )
        object.__setattr__(self, "exclude", years)
        if isinstance(self.pool, Iterator):
            object.__setattr__(self, "pool", list(self.pool))
        check_count("paths", self.paths, 100_000)
        check_count("seed", self.seed, 2**63)
        if self.paths < 2:
            raise InputError("A forecast needs at least two `paths`.")
        self._check_assumptions()

    def _check_assumptions(self) -> None:
        if not (_is_number(self.convergence) and self.convergence >= 0):
            raise InputError(f"`convergence` is years, such as 25, not {self.convergence!r}.")
        if self.long_term_rate is None and self.convergence != Plan.convergence:
            raise InputError("`convergence` needs a `long_term_rate` to converge to.")
        if not (self.base_year is None or _is_number(self.base_year)):
            raise InputError(f"`base_year` is a year, such as 2020, not {self.base_year!r}.")
        if self.base_year is not None and self.trend is None:
            raise InputError("One year shows no trend, so `base_year` needs a `trend` too.")
        if self.trend is not None and (self.pool is not None or self.method != "curve"):
            raise InputError("`trend` sets the pace, so leave `pool` and `method` out.")
        if isinstance(self.trend, Real):
            _check_improvement("trend", self.trend)
        if not isinstance(self.target, pd.DataFrame | None):
            raise InputError("`target` is a frame of any keys, the year and e0.")
        if (rate := self.long_term_rate) is not None:
            by_age = dict(rate) if isinstance(rate, Mapping | pd.Series) else {0: rate}
            if not (by_age and all(map(_is_number, by_age))):
                raise InputError("`long_term_rate` by age is a dict such as {85: 0.015, 110: 0}.")
            for value in by_age.values():
                _check_improvement("long_term_rate", value)
            object.__setattr__(self, "long_term_rate", dict(sorted(by_age.items())))


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def _check_improvement(name: str, value: Any) -> None:
    if not (_is_number(value) and abs(value) < LARGEST_IMPROVEMENT):
        raise InputError(
            f"`{name}` is a yearly improvement, such as 0.015 for 1.5%, not {value!r}."
        )
