"""What a user should know about each series' forecast, as a table and as one warning."""

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.projection import CAUSES, STATUSES, Projection
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.forecasts.trends import is_from_deaths, sets_shocks_aside
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.engine.status import Status
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.schedules.trouble import warn_of_schedules

#: A log rate is implausible if it falls or rises faster than these, with some leeway in all.
_WILD_PACES, _LEEWAY = (-0.05, 0.02), (0.6, 0.3)
#: The mean pace over all ages is implausible if it differs from the past's by more than this, with
#: some leeway in the total change.
_STRANGE_PACE, _STRANGE_LEEWAY = 0.01, 0.05
#: Log rates are too uncertain to use if their standard deviation exceeds a + b·√years + c·years,
#: with the a, b and c of `_VAGUE`. At any single age, the limit is `_AT_ONE_AGE` times that.
_VAGUE, _AT_ONE_AGE = (0.3, 0.1, 0.005), 3
#: From this horizon on, a standard deviation of this share of that limit calls for a warning.
_LONG, _UNSTEADY = 25, 0.5
_MOST_LISTED = 5


def table(projection: Projection) -> pd.DataFrame:
    origin = np.array([np.nan if walk is None else walk.origin for walk in projection.walks])
    troubles = _troubles(projection)
    notes = [
        "; ".join(
            words.replace("have", "it has", 1).replace("their", "its")
            for words, has in troubles.items()
            if has[series]
        )
        for series in range(len(origin))
    ]
    columns = {
        "jump_off_year": origin if np.isnan(origin).any() else whole_if_possible(origin),
        "shocks": np.array(list(map(_listed, projection.shocks)), object),
        "status": pd.Categorical.from_codes(projection.status, STATUSES),
        "message": np.array(notes, object),
    }
    return keyed(projection.keys, columns)


def warn_of_series(projection: Projection) -> None:
    years = np.unique(np.concatenate(projection.shocks))
    listed = "…, " * (len(years) > _MOST_LISTED) + _listed(years[-_MOST_LISTED:])
    troubles = {
        words.replace("a shock", f"a shock ({listed})"): has
        for words, has in _troubles(projection).items()
    }
    opening = f"Of {len(projection.keys):,} series"
    warn_of_schedules(projection.keys, troubles, opening=opening, see="the forecast's `table`")


def _troubles(projection: Projection) -> dict[str, np.ndarray]:
    """Masks of the series, with the gravest last."""
    plan, history = projection.plan, projection.history
    year = years_of(history.keys, plan.over)
    is_failed = (history.status > Status.unidentified) & ~np.isin(year, plan.exclude)
    found = np.zeros((7, len(projection.keys)), bool)
    is_modelled = plan.trend is None and not is_from_deaths(history, plan)
    is_assumed = plan.long_term_rate is not None or plan.target is not None
    for series, (walk, rows) in enumerate(zip(projection.walks, projection.members, strict=True)):
        if walk is not None:
            rows = rows[year[rows] >= walk.past.year[0]]
            found[:, series] = (
                len(rows) > 1 and np.ptp(np.diff(year[rows])) > 1e-9,
                is_failed[rows].any(),
                walk.past.has_bridged_ages,
                walk.trend.cohorts is not None and not is_assumed and _is_strange(walk),
                plan.trend is None and _is_wild(walk),
                is_modelled and _is_vague(walk),
                plan.trend is None and not is_modelled and _is_unsteady(walk),
            )
    is_aside = sets_shocks_aside(history, plan)
    fate = (
        "which is set aside unless robust=False"
        if is_aside
        else "which bends the trend unless it is in `exclude`"
    )
    wild = f"fall by over {-_WILD_PACES[0]:.0%} or rise by over {_WILD_PACES[1]:.0%} a year"
    troubles = {
        "have gaps in their years, which the walk steps across": found[0],
        "have failed fits, whose years are left out": found[1],
        "have ages without a fit, whose rates are interpolated": found[2],
        f"have a shock, {fate}": np.array([len(own) > 0 for own in projection.shocks]),
        f"have a pace over {_STRANGE_PACE:.0%} a year from that of the past, as the model's "
        "cohort index is curved (compare other models)": found[3],
        f"have rates that {wild} at some age, which is hard to believe (set a "
        "`long_term_rate`)": found[4],
        "have intervals too wide to be of use, since their past is unsteady or thin (take a "
        "`trend` from other populations)": found[6],
        "have rates that are all but unknown at some age (the default forecast of a law or spline "
        "suits few deaths)": found[5],
        f"have data to {plan.to:g}, and so no rows": projection.last + 1 > plan.to,
    }
    return troubles | {why: projection.status == STATUSES.index(n) for n, why in CAUSES.items()}


def _is_wild(walk: Walk) -> bool:
    change = (walk.central[-1] - walk.start)[walk.past.layout.age < walk.past.end]
    low, high = np.multiply(_WILD_PACES, walk.year[-1] - walk.origin)
    return not np.all((change > low - _LEEWAY[0]) & (change < high + _LEEWAY[1]))


def _is_strange(walk: Walk) -> bool:
    past, ahead = walk.past, walk.year[-1] - walk.origin
    steady = -walk.trend.backcast[0] * ahead / np.ptp(past.year)
    gap = past.importance() @ (walk.central[-1] - walk.start - steady)
    return bool(abs(gap) > _STRANGE_PACE * ahead + _STRANGE_LEEWAY)


def _is_vague(walk: Walk) -> bool:
    year = walk.year[[0, -1]]
    variance, is_seen = walk.course(year).variance(), walk.past.layout.age < walk.past.end
    worst = variance[:, is_seen].max(axis=1, initial=0) / _AT_ONE_AGE**2
    most = (year - walk.origin)[:, None] ** np.array([0, 0.5, 1]) @ _VAGUE
    return bool(np.any(np.maximum(variance @ walk.past.importance(), worst) > most**2))


def _is_unsteady(walk: Walk) -> bool:
    if (ahead := walk.year[-1] - walk.origin) < _LONG:
        return False
    variance = walk.course(walk.year[-1:]).variance() @ walk.past.importance()
    return bool(variance[0] > (_UNSTEADY * ahead ** np.array([0, 0.5, 1]) @ _VAGUE) ** 2)


def _listed(years: np.ndarray) -> str:
    return ", ".join(f"{year:g}" for year in years)
