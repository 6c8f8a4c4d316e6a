"""A fit in this process: from schedules and settings to its state."""

from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.members import Members
from jaxmort.engine.wider_search import fit_widely
from jaxmort.engine.zeros import heed_zeros, leaves_out_zeros
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.fit import fit_splines, fit_tied
from jaxmort.fitting.ties.structure import curves_of, is_tied, tie_groups
from jaxmort.runtime.progress import progress_bar
from jaxmort.schedules.packing import Schedules


def fit_schedules(
    schedules: Schedules, settings: Settings, *, progress: bool | None = None
) -> FitState:
    """Fit schedules that are already packed, without a warning."""
    prepared = prepare_fit(schedules, settings)
    return FitState(settings, prepared, fit_prepared(prepared, settings, progress=progress))


def fit_prepared(prepared: Prepared, settings: Settings, *, progress: bool | None) -> Estimates:
    """The estimates alone, for a part of a larger batch."""
    problem, data = prepared.problem, prepared.observations.data
    with progress_bar(progress, len(prepared.schedules), settings.law.name) as advance:
        if settings.law.spline is not None:
            curves = curves_of(prepared.schedules.keys, settings, problem)
            found = fit_splines(problem, data, curves, advance)
        elif is_tied(settings):
            found = fit_tied(prepared, settings, advance)
            found = found._replace(remark=0 * found.status)
        else:
            found = fit_widely(problem, data, progress=advance)
            found = _with_spread(prepared, found) if problem.has_chosen_weights else found
    return with_zeros_heeded(prepared, settings, found)


def _with_spread(prepared: Prepared, found: Estimates) -> Estimates:
    members = Members.of(prepared.problem, prepared.observations.data)
    spread = members.widened(members.spread_of_gradient(found.theta[:, members.free]))
    return found._replace(covariance=found.covariance @ spread @ found.covariance / 4)


def with_zeros_heeded(prepared: Prepared, settings: Settings, found: Estimates) -> Estimates:
    if not leaves_out_zeros(prepared.problem.model):
        return found
    groups = tie_groups(prepared.schedules.keys, settings) if settings.is_regression else None
    heed_zeros(prepared.problem, prepared.observations.data, found, groups)
    return found
