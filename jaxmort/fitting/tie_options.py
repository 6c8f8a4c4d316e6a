"""The ties and the covariates of a fit, as a user gives them."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

from jaxmort.errors import InputError


def tie_settings(
    shared: Any, pool: Any, smooth: Any, smoothness: Any, covariates: Any, across: Any
) -> dict[str, Any]:
    """A user's arguments, checked, as the fields of `Settings`."""
    if shared is not None and not isinstance(shared, Mapping):
        raise InputError(
            f"`shared` must be a dict of keys by parameter, such as {{'b': 'sex'}}, not {shared!r}."
        )
    ties: dict[str, Any] = {
        "shared": {name: _names(keys, "shared") for name, keys in (shared or {}).items()} or None,
        "pool": None if pool is None else _names(pool, "pool"),
        "smooth": None if smooth is None else _names(smooth, "smooth"),
    }
    if both := [name for name in ties["pool"] or () if name in (ties["smooth"] or ())]:
        raise InputError(f"{both[0]!r} is in both `pool` and `smooth`. Keep one of them.")
    if covariates is not None and not (
        isinstance(covariates, Mapping) and all(isinstance(f, str) for f in covariates.values())
    ):
        raise InputError(
            "`covariates` must be a dict of formulas by parameter, such as {'a': 'sex + year'}, "
            f"not {covariates!r}."
        )
    ties["covariates"] = dict(covariates or {}) or None
    ties["across"] = None if across is None else _names(across, "across")
    if both := sorted(set(covariates or ()) & set(shared or ())):
        raise InputError(f"{both[0]!r} is in both `covariates` and `shared`. Keep one of them.")
    if len(ties["smooth"] or ()) > 1:
        raise InputError(f"`smooth` follows one key, such as 'year', not {smooth!r}.")
    if smoothness is not None:
        if smooth is None:
            raise InputError("`smoothness` needs `smooth`, the key to smooth along.")
        is_number = isinstance(smoothness, Real) and not isinstance(smoothness, bool)
        if not is_number or not 0 < float(smoothness) < math.inf:
            raise InputError(
                f"`smoothness` must be a positive number, in the units of {ties['smooth'][0]!r}, "
                f"not {smoothness!r}."
            )
        ties["smoothness"] = float(smoothness)
    return ties


def _names(names: Any, argument: str) -> list[Hashable]:
    if not isinstance(names, Sequence) or len(names) == 0:
        raise InputError(f"`{argument}` needs the name of a key, or a list of them, not {names!r}.")
    return [names] if isinstance(names, str) else list(names)
