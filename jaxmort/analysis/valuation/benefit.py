"""What each member is paid: the arguments of a valuation, checked once."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import numbers
from jaxmort.errors import InputError, unknown
from jaxmort.io.records.faults import refuse
from jaxmort.kernels.tables.annuities import MOST_PAYMENTS
from jaxmort.kernels.tables.valuation import INSTANT, Instalments, Terms

BENEFITS = ("annuity", "annuity_immediate", "insurance", "pure_endowment")
#: A yearly rate beyond this is taken for a percentage.
LARGEST_RATE = 0.5
_LONGEST = 1000
#: The lowest and the highest value of each argument, and those in words.
_RANGES = {
    "amount": (0, 1e100, "an amount of 0 or more"),
    "term": (0, math.inf, "a number of years, or inf for life"),
    "deferred": (0, _LONGEST, "a number of years, or 0"),
    "growth": (-LARGEST_RATE, LARGEST_RATE, "a yearly rate, such as 0.02 for 2%, or 0"),
    "guarantee": (0, _LONGEST, "a number of years, or 0"),
    "reversion": (0, 1, "a fraction, such as 0.5, or 0 where there is no spouse"),
}


class Benefit(NamedTuple):
    amount: np.ndarray
    terms: Terms  # each is a number, or has one for each member
    instalments: Instalments
    on_death: bool

    @classmethod
    def of(
        cls, members: pd.DataFrame, name: str, payments: float, given: Mapping[str, Any]
    ) -> "Benefit":
        if name not in BENEFITS:
            raise unknown("`benefit`", name, BENEFITS)
        is_count = _is_number(payments) and payments in range(1, MOST_PAYMENTS + 1)
        if not (is_count or (_is_number(payments) and payments == math.inf)):
            raise InputError(
                f"`payments` is the number in a year, from 1 to {MOST_PAYMENTS}, or inf for "
                f"continuous payment, not {payments!r}."
            )
        own = {argument: _checked(members, argument, given[argument]) for argument in _RANGES}
        idle = {"insurance": ["guarantee", "reversion"]}
        idle["pure_endowment"] = [*idle["insurance"], "growth"]
        for argument in idle.get(name, ()):
            if np.any(own[argument]):
                raise InputError(f"`{argument}` does not apply to {name!r}. Leave it out.")
        start, term = own["deferred"], own["term"]
        if name == "pure_endowment":  # an annuity of one payment
            if np.max(term) > _LONGEST or payments != 1:
                raise InputError("A pure endowment is one payment, and needs a finite `term`.")
            start, term = start + term, 1.0
        deferred = np.floor(start + INSTANT)
        phase = np.where(start - deferred > INSTANT, start - deferred, 0.0)
        terms = Terms(
            *(deferred, phase if phase.any() else 0.0, term, own["growth"]),
            *(own[part] if np.any(own[part]) else None for part in ("guarantee", "reversion")),
        )
        on_death = name == "insurance"
        instalments = Instalments.of(payments, on_death or name == "annuity_immediate", on_death)
        return cls(np.broadcast_to(own["amount"], len(members)), terms, instalments, on_death)

    @property
    def years(self) -> np.ndarray:
        """From the valuation to the end of each member's benefit."""
        terms = self.terms
        return np.broadcast_to(terms.deferred + terms.phase + terms.term, self.amount.shape)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _checked(members: pd.DataFrame, argument: str, given: Any) -> Any:
    """A number, or a column's numbers."""
    lowest, highest, need = _RANGES[argument]
    if given is None and argument != "amount":
        return math.inf if argument == "term" else 0.0
    if isinstance(given, str):
        given, values = numbers(members, argument, given)
        refuse(members, ~((values >= lowest) & (values <= highest)), given, f"hold {need}")
        return values
    if not _is_number(given):
        raise InputError(
            f"`{argument}` is a number, or the name of a column, not {type(given).__name__}."
        )
    if not lowest <= given <= highest:
        raise InputError(f"`{argument}` must be {need}, not {given!r}.")
    return float(given)
