"""Interest: one rate, or a curve of spot rates."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.interpolation import between
from jaxmort.analysis.valuation.benefit import LARGEST_RATE
from jaxmort.errors import InputError
from jaxmort.kernels.tables.valuation import Discount

_LONGEST_TERM = 1000


class Interest(NamedTuple):
    """Spot rates are interpolated to whole years, and are level beyond the first and last terms.
    Within a year the forward rate is constant."""

    term: np.ndarray  # inf for a rate that holds at all terms
    rate: np.ndarray

    @classmethod
    def of(cls, given: Any) -> "Interest":
        if isinstance(given, Real) and not isinstance(given, bool):
            term, rate = np.array([np.inf]), np.array([float(given)])
        elif isinstance(given, Mapping | pd.Series) and len(given):
            term, rate = _curve(pd.Series(given))
        else:
            raise InputError(
                "`interest` is a number such as 0.04, or a Series of yearly spot rates whose index "
                f"is the term in years, not {given if len(repr(given)) < 30 else type(given)!r}."
            )
        for place in np.flatnonzero(~(np.abs(rate) < LARGEST_RATE)):
            where = f" at the term {term[place]:g}" if np.isfinite(term[place]) else ""
            raise InputError(
                f"`interest` is a yearly rate, such as 0.04 for 4%, not {rate[place]:g}{where}."
            )
        return cls(term, rate)

    def discount(self, years: int) -> Discount:
        logs = -np.arange(years + 2) * np.log1p(self._weights(years) @ self.rate)
        return Discount(np.exp(logs[:-1].clip(max=300)), -np.diff(logs))

    def pull_back(self, gradient: Discount) -> np.ndarray:
        """From derivatives in a `discount`, with totals on a first axis, to those in the rates."""
        years = gradient.factor.shape[1] - 1
        in_logs = np.zeros((len(gradient.factor), years + 2))
        in_logs[:, :-1] = gradient.factor * self.discount(years).factor + gradient.force
        in_logs[:, 1:] -= gradient.force
        weights = self._weights(years)
        return in_logs * -np.arange(years + 2) / (1 + weights @ self.rate) @ weights

    def _weights(self, years: int) -> np.ndarray:
        """(anniversaries, terms)."""
        known = self.term.clip(max=_LONGEST_TERM)
        return between(np.arange(years + 2.0), known, np.eye(len(known)))


def _curve(curve: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    term, rate = (
        pd.to_numeric(pd.Series(list(values), dtype=object), errors="coerce").to_numpy(float)
        for values in (curve.index, curve)
    )
    is_bad = ~((term >= 0) & (term <= _LONGEST_TERM)) | pd.Index(term).duplicated()
    for place in np.flatnonzero(is_bad):
        raise InputError(
            "The index of `interest` must hold terms in years from the valuation, each once, but "
            f"one is {curve.index.tolist()[place]!r}."
        )
    return np.sort(term), rate[np.argsort(term)]
