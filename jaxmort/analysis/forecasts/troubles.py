"""The one warning that a forecast gives about its series."""

import numpy as np

from jaxmort.analysis.forecasts.projection import CAUSES, STATUSES, Projection, listed_years
from jaxmort.engine.status import Status
from jaxmort.schedules.trouble import warn_of_schedules

#: A yearly change in a log rate beyond these is not believed, apart from so much in all.
_WILD_PACES, _LEEWAY = (-0.08, 0.02), 0.3
#: Nor is a random walk whose steps have this standard deviation.
_WILD_STEP = 0.4


def warn_of_series(projection: Projection, year: np.ndarray, is_robust: bool) -> None:
    plan, history = projection.plan, projection.history
    is_patchy, has_failed, is_wild, is_noisy = np.zeros((4, len(projection.keys)), bool)
    for series, (walk, rows) in enumerate(zip(projection.walks, projection.members, strict=True)):
        if walk is None:
            continue
        rows = rows[year[rows] >= walk.past.year[0]]
        is_failed = (history.status[rows] > Status.unidentified) & ~np.isin(
            year[rows], plan.exclude
        )
        has_failed[series] = is_failed.any()
        is_patchy[series] = len(rows) > 1 and np.ptp(np.diff(year[rows])) > 1e-9
        change = (walk.central[-1] - walk.start)[walk.past.layout.age < walk.past.end]
        low, high = np.multiply(_WILD_PACES, walk.year[-1] - walk.origin)
        is_wild[series] = not np.all((change > low - _LEEWAY) & (change < high + _LEEWAY))
        if (steps := walk.trend.steps) is not None:
            is_noisy[series] = np.linalg.norm(steps.lasting, axis=0).max() > _WILD_STEP
    listed = listed_years(np.unique(np.concatenate(projection.shocks))[-5:])
    fate = "which is set aside" if is_robust else "which bends the trend unless it is in `exclude`"
    wild = f"fall by over {-_WILD_PACES[0]:.0%} or rise by over {_WILD_PACES[1]:.0%} a year"
    troubles = {
        "have gaps in their years, which the walk steps across": is_patchy,
        "have failed fits, whose years are left out": has_failed,
        f"have a shock ({listed}), {fate}": np.array([len(own) > 0 for own in projection.shocks]),
        f"have rates that {wild} at some age, which is hard to believe": is_wild
        & (plan.trend is None),
        "have rates that leap from year to year at some age, so that their intervals are useless "
        "(the default forecast of a law or spline suits few deaths)": is_noisy,
        f"end after {plan.to - 1:g}, and have no rows": projection.last + 1 > plan.to,
    }
    troubles |= {why: projection.status == STATUSES.index(name) for name, why in CAUSES.items()}
    opening = f"Of {len(projection.keys):,} series"
    warn_of_schedules(projection.keys, troubles, opening=opening, see="the forecast's `table`")
