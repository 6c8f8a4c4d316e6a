"""The value of a book of members."""

from collections.abc import Hashable, Mapping
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from jaxmort.analysis.valuation import results
from jaxmort.analysis.valuation.intake import valuation_of
from jaxmort.analysis.valuation.run import Valuation
from jaxmort.analysis.valuation.sensitivity import sensitivity
from jaxmort.api.fits import Fits
from jaxmort.api.forecast import Forecast
from jaxmort.errors import InputError
from jaxmort.io.keys import Keys


class Book:
    """Members valued on one basis. Made by `jaxmort.value`.

    Attributes:
        table: the members, with the `value` of each. It is yours to edit: no method reads it.
    """

    def __init__(self, valuation: Any) -> None:
        self._valuation: Valuation = valuation

    @cached_property
    def table(self) -> pd.DataFrame:
        return self._valuation.lives.members.assign(value=self._valuation.value.copy())

    def __len__(self) -> int:
        return len(self._valuation.value)

    def __repr__(self) -> str:
        return f"Book of {len(self):,} members, worth {self._valuation.value.sum():,.2f}"

    def total(self, by: Keys | None = None, level: float = 0.95) -> pd.DataFrame:
        """The total `value`, with `se`, `lower`, `upper`, `se_fit`, `se_trend` and `se_lives`.

        The interval allows for the error of the fit, which all members share, and for the trend of
        a forecast. The 99.5% limit is `upper` at level=0.99. `se_lives` is the standard deviation
        from chance among the lives, and is no part of the interval. `by` names columns of the
        members, for a row a group.
        """
        return results.total(self._valuation, by, level)

    def cash_flows(self, by: Keys | None = None) -> pd.DataFrame:
        """The expected `payment`, without interest, in the twelve months from each `year`.

        The years count from 0 if the valuation has no `year`.
        """
        return results.cash_flows(self._valuation, by)

    def sensitivity(self, wrt: str = "rate", *, by: Keys | None = None) -> pd.DataFrame:
        """The `derivative` and `elasticity` of the book's total.

        Args:
            wrt: "rate", for the death rate at each age, in all years at once; "interest", for the
                rate or for each spot rate; or "deaths", for each cell that was fitted.
            by: columns of the members, by which the first two are split into parts that add up.
        """
        return sensitivity(self._valuation, wrt, by)


def value(
    basis: Fits | Forecast | pd.DataFrame,
    members: pd.DataFrame,
    *,
    interest: float | pd.Series,
    age: Hashable = "age",
    amount: float | str = 1.0,
    year: float | str | date | None = None,
    benefit: str = "annuity",
    payments: float = 1,
    term: float | str | None = None,
    deferred: float | str = 0,
    growth: float | str = 0,
    guarantee: float | str = 0,
    reversion: float | str | None = None,
    spouse: Mapping[str, Hashable] | None = None,
    extrapolate: bool = False,
) -> Book:
    """Value each member's benefit. A member who cannot be valued is an error that names the row.

    `amount`, `term`, `deferred`, `growth`, `guarantee` and `reversion` are each a number, or the
    name of a column.

    Args:
        basis: fits, a forecast, or a tidy frame of rates or probabilities by single year of age.
        members: a row a member, with columns for the keys or the covariates of the basis.
        interest: a yearly rate, or a Series of yearly spot rates whose index is the term in years.
        age: the column of exact ages, or of dates of birth.
        amount: the payments of one year, or the sum insured.
        year: when the valuation is made, as a date or as a year, of which 2025 is the start. A
            forecast and dates of birth need it.
        benefit: "annuity" (in advance), "annuity_immediate", "insurance" or "pure_endowment".
        payments: the instalments in a year. An insurance pays at the end of such a period.
        term: the years for which the benefit lasts, once it has started; by default, for life.
        deferred: the years until it starts.
        growth: its yearly rise, on each anniversary of its start.
        guarantee: the years for which an annuity that has started is paid, alive or not.
        reversion: the fraction of an annuity that goes on to a surviving spouse.
        spouse: the columns of that second life, as {"age": "spouse_age", "sex": "spouse_sex"}.
            Other keys are the member's.
        extrapolate: allow ages outside those of the basis.

    >>> table = pd.DataFrame({"age": [98, 99, 100], "probability": [0.5, 0.5, 1.0]})
    >>> value(table, pd.DataFrame({"age": [98, 99]}), amount=100, interest=0).table
       age  value
    0   98  175.0
    1   99  150.0
    """
    if not isinstance(basis, Fits | Forecast | pd.DataFrame):
        advice = "Give its forecast()" if hasattr(basis, "forecast") else "Read a file first"
        raise InputError(
            f"The basis is fits, a forecast or a frame of rates, not {type(basis).__name__}. "
            f"{advice}."
        )
    own = (
        basis._basis
        if isinstance(basis, Forecast)
        else basis._state
        if isinstance(basis, Fits)
        else basis
    )
    return Book(valuation_of(own, members, locals()))
