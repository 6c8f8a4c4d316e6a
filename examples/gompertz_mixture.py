"""Avraam and others (2015): Sweden's mortality in 2010 as a mixture of Gompertz subpopulations.

python examples/gompertz_mixture.py SWEDEN [FIGURE]

SWEDEN is a folder or file with your own copy of the Human Mortality Database's deaths and
exposures for Sweden, by single year (1x1).
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import jaxmort as jm

if len(sys.argv) < 2:
    sys.exit(__doc__)
PRINTED = {3: -302.06, 4: -334.07, 5: -315.73}
OPTIONS = {"ages": (0, 108), "loss": "log_squares", "age_offset": 0}
warnings.simplefilter("ignore", jm.FitWarning)  # the status column tells the same

sexes = jm.read(sys.argv[1]).query("year == 2010 and sex != 'total' and age <= 108")
sweden = sexes.groupby("age", as_index=False)[["deaths", "exposure"]].sum()
fits = {n: jm.fit(sweden, f"gompertz_mixture({n})", **OPTIONS) for n in PRINTED}
print("n      BIC  printed  status")
for n, fit in fits.items():
    row = fit.table.iloc[0]
    bic = row["bic"] - row["n_ages"] * (1 + np.log(2 * np.pi))  # the paper has no constant
    print(f"{n}  {bic:.2f}  {PRINTED[n]:.2f}  {row['status']}")

groups = fits[4].subpopulations(np.arange(0, 108.1, 0.25))
print("\nThe paper's choice, four subpopulations, at birth:")
print(groups.query("age == 0").to_string(index=False, float_format="{:.3g}".format))

figure = Figure(figsize=(10, 4), layout="constrained")
hazards, shares = figure.subplots(1, 2)
hazards.semilogy(sweden["age"], sweden["deaths"] / sweden["exposure"], "k.", ms=3, label="observed")
hazards.plot("age", "rate", "k", linewidth=1, data=fits[4].predict(), label="mixture")
for number, own in groups.groupby("subpopulation"):
    hazards.plot("age", "hazard", "--", data=own, label=f"subpopulation {number}")
    shares.semilogy("age", "share", data=own)
hazards.set(title="Sweden 2010", xlabel="Age", ylabel="Hazard", ylim=(5e-6, 20))
shares.set(title="The frail die out", xlabel="Age", ylabel="Share of the living", ylim=(1e-6, 2))
hazards.legend(loc="lower right")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "gompertz_mixture.png")
