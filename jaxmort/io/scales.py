"""What a publisher's rates are per. Users rescale exports, so the numbers have the last word."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import schedule_by_all_keys
from jaxmort.io.causes import names_all_causes
from jaxmort.io.options import Options

#: Mortality from all causes is within this factor of `_usual_rate`, over a schedule's ages.
_VARIETY = 15


def unscaled(options: Options) -> Options:
    """Options that leave rates and probabilities as they are written, for `per_person`."""
    return replace(options, per=options.per and 1)


def per_person(
    frame: pd.DataFrame,
    published: Mapping[str, float],
    options: Options,
    origin: str,
    all_causes: "pd.Series | bool" = True,
) -> pd.DataFrame:
    """The frame with each of some ratios divided by its scale. Only the rows of `all_causes` can
    show that, since a single cause may be as rare as any."""
    for name in [name for name in published if name in frame]:
        rough = _expected(frame, name).where(pd.Series(all_causes, frame.index))
        scale = _scale(frame[name], rough, published[name], options.per, origin)
        frame = frame.assign(**{name: frame[name] / scale})
    return frame


def is_all_causes(frame: pd.DataFrame, cause: Hashable | None) -> "pd.Series | bool":
    return cause in frame and frame[cause].isin(filter(names_all_causes, frame[cause].unique()))


def _expected(frame: pd.DataFrame, name: str) -> pd.Series:
    """Roughly what a life table's rates or probabilities are per person: by its survivors and its
    open group, or else by the usual mortality from all causes."""
    width = frame["width"] if "width" in frame else pd.Series(1.0, frame.index)
    years = width.where(np.isfinite(width))
    q = pd.Series(np.nan, frame.index)
    if "survivors" in frame:
        schedule = schedule_by_all_keys(frame)
        ordered = frame[["age", "survivors"]].assign(schedule=schedule).sort_values("age")
        later = ordered.groupby("schedule").shift(-1).reindex(frame.index)
        q = (1 - later["survivors"] / frame["survivors"]).where(
            later["age"] - frame["age"] == years
        )
    shown = q / years if name == "rate" else q.mask(np.isinf(width), 1.0)
    if ((shown > 0) & (frame[name] > 0)).any():
        return shown
    usual = _usual_rate(frame["age"] + years.fillna(0) // 2)
    return usual if name == "rate" else -np.expm1(-usual * years)


def _scale(
    values: pd.Series, rough: pd.Series, published: float, per: float | None, origin: str
) -> float:
    """The user's `per`, the publisher's, or 1. `rough` has true values, or NaN for unknown ones."""
    ratios = (values / rough)[(values > 0) & (rough > 0)]
    level = float(np.log(ratios).median()) if len(ratios) else np.log(per or published)
    shown = min(published, 1.0, key=lambda scale: abs(np.log(scale) - level))
    if per is None:
        return shown
    if abs(np.log(per) - level) > max(abs(np.log(shown) - level), np.log(_VARIETY)):
        raise InputError(
            f"The `per` option is {per:g}, but the numbers show that they are per {shown:g}. "
            "Leave the option out."
        )
    if per != published and not (len(ratios) and per == shown):
        warn(
            f"{origin}: its publisher gives these numbers per {published:g}, but they are divided "
            f"by the `per` option, {per:g}. Leave it out unless you have rescaled them.",
            DataWarning,
        )
    return per


def _usual_rate(age: pd.Series) -> pd.Series:
    """A Siler curve between the lowest and the highest mortality of modern times."""
    return 0.01 * np.exp(-1.5 * age) + 4e-4 + 4e-5 * np.exp(0.095 * np.minimum(age, 100))
