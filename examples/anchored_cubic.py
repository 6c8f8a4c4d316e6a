"""Pastor: a cubic drawn to M(100) = 0.5 graduates and closes Slovakia's table of 2001.

python examples/anchored_cubic.py SLOVAKIA [FIGURE]

The paper prints ages 80 and over. SLOVAKIA supplies the rest: a folder or file with your own copy
of the Human Mortality Database's deaths and exposures for Slovakia, by single year (1x1).
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm

if len(sys.argv) < 2:
    sys.exit(__doc__)
COUNTS = ["sex", "age", "width", "deaths", "exposure"]

printed = jm.sample_data("slovakia")
old = printed.assign(width=np.where(printed["open_interval"], np.inf, 1.0))
young = jm.read(sys.argv[1]).query("year == 2001 and age < 80 and sex != 'total'").assign(width=1.0)
data = pd.concat([young[COUNTS], old[COUNTS]])

anchor = {"age": 100, "rate": 0.5}
table = jm.graduate(
    data, "cubic", loss="log_squares", anchor=anchor, splice=(76, 80), close=0.5, close_from=101
)
beside = table.merge(printed[["sex", "age", "q_cubic"]].rename(columns={"q_cubic": "printed"}))
print(beside[["sex", "age", "qx", "printed", "ex"]].round(6).to_string(index=False))
print(table.query("age == 0")[["sex", "splice_age", "ex"]].round(2).to_string(index=False))

crude = jm.crude_rates(data, interval="normal").query("age >= 70")
figure = Figure(figsize=(10, 4), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
for axes, (sex, own) in zip(panels, crude.groupby("sex"), strict=True):
    axes.vlines(own["age"], own["probability_lower"], own["probability_upper"], color="0.8")
    axes.plot(own["age"], own["probability"], "k.", label="crude, 95% interval")
    axes.plot("age", "qx", data=table.query("sex == @sex and 70 <= age <= 100"), label="graduated")
    axes.plot(
        "age", "q_king_hardy", "--", data=old.query("sex == @sex"), label="King–Hardy, printed"
    )
    axes.set(title=f"Slovakia 2001, {sex}", xlabel="Age")
panels[0].set_ylabel("Probability of dying")
panels[0].legend(loc="upper left")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "anchored_cubic.png")
