"""From a user's basis, members and arguments to their valuation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.valuation.basis import of_fits
from jaxmort.analysis.valuation.benefit import Benefit
from jaxmort.analysis.valuation.interest import Interest
from jaxmort.analysis.valuation.lives import Lives
from jaxmort.analysis.valuation.of_forecast import of_forecast
from jaxmort.analysis.valuation.of_table import of_table
from jaxmort.analysis.valuation.run import Valuation
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.state import FitState
from jaxmort.kernels.tables.valuation import INSTANT


def valuation_of(
    given: FitState | Projection | pd.DataFrame, members: pd.DataFrame, arguments: Mapping[str, Any]
) -> Valuation:
    """The `arguments` are those of `jaxmort.value`."""
    if not isinstance(members, pd.DataFrame) or len(members) == 0:
        raise InputError("`members` must be a pandas DataFrame with one row a member.")
    if "value" in members:
        raise InputError("The members have a column 'value', which the result needs. Rename it.")
    if arguments["spouse"] is not None and arguments["reversion"] is None:
        raise InputError(
            "`spouse` needs a `reversion`: the fraction that a spouse gets, such as 0.5."
        )
    members, interest = members.copy(), Interest.of(arguments["interest"])
    benefit = Benefit.of(members, arguments["benefit"], arguments["payments"], arguments)
    spouse, extrapolate = arguments["spouse"], arguments["extrapolate"]
    lives = Lives.of(members, arguments["age"], spouse, benefit.terms.reversion, arguments["year"])
    needed = lives.age + np.resize(benefit.years, len(lives.age)) - INSTANT
    if isinstance(given, FitState):
        basis = of_fits(given, lives, needed)
    elif isinstance(given, Projection):
        basis = of_forecast(given, lives, needed)
    else:
        basis = of_table(given, lives, needed, extrapolate)
    if not extrapolate and len(young := np.flatnonzero(lives.age + INSTANT < basis.youngest)):
        raise InputError(
            f"The basis starts at age {basis.youngest[young[0]]:g}, but {lives.name(young[0])} is "
            f"{lives.age[young[0]]:.4g} ({len(young):,} such lives in all). Use a basis with "
            "younger ages, or pass extrapolate=True."
        )
    _warn_of_members(lives)
    return Valuation.of(lives, benefit, interest, basis, needed)


def _warn_of_members(lives: Lives) -> None:
    """A file of an experience study also holds the dead, and a life's several spells."""
    members, found = lives.members, {}
    if isinstance(died := members.get("died"), pd.Series):
        found["are marked as having died, but are valued as alive"] = died.isin(
            [True, "Y", "y", "Yes", "yes", "Died", "died"]
        )
    if isinstance(member := members.get("member"), pd.Series):
        found["repeat an earlier 'member', and are valued too"] = (
            member.duplicated() & member.notna()
        )
    for words, is_so in found.items():
        if is_so.any():
            warn(
                f"{is_so.sum():,} rows {words} (first: {lives.name(is_so.argmax())}).", DataWarning
            )
