"""Fits in a few lines, for a terminal or a notebook."""

from html import escape

import pandas as pd

from jaxmort.fitting.results import STATUSES, shown_names
from jaxmort.fitting.state import FitState

_ROWS = 8
_NUMBER = "{:.4g}".format


def as_text(state: FitState) -> str:
    tables = (
        f"{title}:\n{frame.to_string(index=False, float_format=_NUMBER)}"
        for title, frame in _tables(state).items()
    )
    return "\n\n".join(["\n".join(_heading(state)), *tables])


def as_html(state: FitState) -> str:
    tables = (
        f"<p>{title}:</p>{frame.to_html(index=False, float_format=_NUMBER, escape=True)}"
        for title, frame in _tables(state).items()
    )
    heading = "<br>".join(map(escape, _heading(state)))
    # The class keeps a notebook from reading a `$` in a key as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{"".join(tables)}</div>'


def _heading(state: FitState) -> list[str]:
    model, age, table = state.model, state.schedules.age, state.table
    counts = table["status"].value_counts()
    return [
        f"{model.law.name} fitted to {len(table):,} schedule{'s' * (len(table) != 1)}, "
        f"ages {age[0]:g} to {age[-1]:g}, {model.loss.name} loss",
        *([model.law.text] if model.law.text else []),
        ", ".join(f"{counts[name]:,} {name}" for name in STATUSES if name in counts),
        *_deaths_outside(state),
    ]


def _deaths_outside(state: FitState) -> list[str]:
    if state.estimates.outside is None or not (outside := state.estimates.outside.sum()):
        return []
    deaths = state.observations.data.deaths
    share = outside / (outside + deaths.sum(where=state.schedules.present & (deaths > 0)))
    count = f"{outside:,.0f}" if outside >= 10 else f"{outside:.2g}"
    words = "death lies" if count == "1" else "deaths lie"
    advice = "" if state.settings.ages else " These are the law's usual ages: `ages` sets others."
    return [f"{count} {words} outside the fitted ages ({100 * share:.3g}% of all).{advice}"]


def _tables(state: FitState) -> dict[str, pd.DataFrame]:
    keys, names, table = list(state.keys), list(shown_names(state.model)), state.table
    values = [
        *names,
        *(() if state.law.spline is None else ("n_parameters", "penalty")),
        "deviance",
    ]
    shown = table[[*keys, *values, "status"]].head(_ROWS)
    shown = shown.astype(dict.fromkeys(keys, str))
    if len(table) <= _ROWS:
        errors = table[[f"{name}_se" for name in names]].set_axis(names, axis=1)
        tables = {"Estimates": shown}
        tables |= {"Standard errors": pd.concat([shown[keys], errors], axis=1)} if names else {}
        notes = shown[keys].assign(message=table["message"])[table["message"] != ""]
        return tables | ({"Messages": notes} if len(notes) else {})
    spread = table[values].quantile([0.05, 0.5, 0.95])
    spread.insert(0, "", ["5%", "median", "95%"])
    return {f"The first {_ROWS}": shown, "Across schedules": spread}
