"""Life expectancy in small areas, with intervals: each area alone, and all of them pooled.

python examples/small_areas.py [FIGURE]

The areas are simulated, so the truth is known. Each has about 30 deaths.
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import jaxmort as jm

AREAS, PERSON_YEARS = 60, 2_500


def women(person_years):
    """The same seed gives the same areas at any size."""
    data = jm.simulate(regions=AREAS, years=1, person_years=person_years)
    return data[data["sex"] == "female"]


truth = jm.fit(women(1e10), "siler").estimate("e0")["value"].to_numpy()
data = women(PERSON_YEARS)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", jm.FitWarning)  # so few deaths leave some parameters open
    alone = jm.fit(data, "siler").estimate("e0")
pooled = jm.fit(data, "siler", pool="region").estimate("e0")

figure = Figure(figsize=(10, 4.2), layout="constrained")
panels = figure.subplots(1, 2, sharex=True, sharey=True)
order, rank = np.argsort(truth), np.arange(1, AREAS + 1)
for panel, name, e0 in zip(panels, ["Each area alone", "Pooled"], [alone, pooled], strict=True):
    value, lower, upper = (e0[column].to_numpy() for column in ("value", "lower", "upper"))
    error = np.sqrt(np.mean((value - truth) ** 2))
    covered = np.mean((lower <= truth) & (truth <= upper))
    verdict = f"{name}: error {error:.1f} years, intervals cover {covered:.0%}"
    print(verdict)
    panel.vlines(rank, lower[order], upper[order], color="#9ecae1", label="95% interval")
    panel.plot(rank, value[order], "o", color="#08519c", markersize=3.5, label="estimate")
    panel.plot(rank, truth[order], color="#d95f02", label="truth")
    panel.set_title(verdict, loc="left", fontsize=11)
    panel.set_xlabel("Simulated areas, in order of true life expectancy")
    panel.spines[["top", "right"]].set_visible(False)
panels[0].set_ylabel("Life expectancy at birth (years)")
panels[1].legend(frameon=False, loc="lower right")

path = sys.argv[1] if len(sys.argv) > 1 else "small_areas.png"
figure.savefig(path, dpi=110)
print(f"The figure is in {path}.")
