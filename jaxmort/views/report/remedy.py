"""What a fit can do about overdispersion."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.errors import InputError
from jaxmort.fitting.settings import prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.fit import check_ties
from jaxmort.fitting.ties.structure import is_tied

#: The least change first. Each has its flags, if the command has them.
_REMEDIES: tuple[tuple[dict[str, Any], str], ...] = (
    ({"errors": "scaled"}, " (--errors scaled)"),
    ({"loss": "negative_binomial"}, " (--loss negative_binomial)"),
    ({"loss": "negative_binomial", "target": "rate"}, ""),
)


def dispersion_remedy(fits: FitState) -> str:
    """A sentence with the first change that this fit's own checks accept; empty if none is."""
    for change, flags in _REMEDIES:
        if change.get("loss") != fits.model.loss.name and _is_accepted(fits, change):
            arguments = ", ".join(f'{name}="{value}"' for name, value in change.items())
            return f"Fit with {arguments}{flags} to allow for it."
    return ""


def _is_accepted(fits: FitState, change: dict[str, Any]) -> bool:
    try:
        settings = replace(fits.settings, **change)
        problem = prepare_fit(fits.schedules.take(np.arange(1)), settings).problem
        if is_tied(settings):
            check_ties(problem, settings)
    except InputError:
        return False
    return True
