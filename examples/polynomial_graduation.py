"""Talawar and Rajani (2020): polynomials through India's abridged death probabilities, 2012–16.

python examples/polynomial_graduation.py [FIGURE]
"""

import sys

from matplotlib.figure import Figure

import jaxmort as jm

KEYS = ["residence", "sex"]
# The paper's figures exchange the values of all men and of the urban total.
PRINTED_R2 = [0.9920, 0.9884, 0.9916, 0.9904, 0.9739, 0.9897, 0.9690, 0.9784, 0.9869]

india = jm.sample_data("india")
fits = jm.fit_polynomial(india, degree=6, basis="truncated")

# The printed tables use these years lived at 1–5 and 15–20, and end all life at 85.
tables = jm.life_table(india, "uniform", ax={1: 3.205, 15: 1.825}, close="limit")
summary = fits.table.set_index(KEYS)[["adjusted_r2"]].assign(printed_r2=PRINTED_R2)
summary["e0"] = tables.query("age == 0").set_index(KEYS)["ex"]
summary["printed_e0"] = india.query("age == 0").set_index(KEYS)["ex"]
print(summary.round(4))

figure = Figure(figsize=(10, 3.8), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for axes, residence in zip(panels, ["total", "rural", "urban"], strict=True):
    for sex in ("female", "male"):
        chosen = f"residence == '{residence}' and sex == '{sex}'"
        (line,) = axes.semilogy("age", "probability", data=fits.graduated.query(chosen), label=sex)
        axes.plot("age", "qx", ".", data=india.query(chosen), color=line.get_color(), label="_")
    axes.set(title=f"India, {residence}", xlabel="Start of the age group")
panels[0].set_ylabel("Probability of dying in the group")
panels[0].legend(title="Degree 6")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "polynomial_graduation.png")
