"""Hannerz (2001): subgroups of Swedes related to the whole population.

python examples/relational_models.py SWEDEN [FIGURE]

The paper does not print its standard for insured lives. SWEDEN supplies it: a folder or file with
your own copy of the Human Mortality Database's deaths and exposures for Sweden, by single year.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.special import xlogy

import jaxmort as jm

if len(sys.argv) < 2:
    sys.exit(__doc__)
# The shifts that are separate for each duration, those common to all, and the printed −2·ln L.
MODELS = {
    "M1": ("theta0 theta2 theta3 beta", "", 33557.15),
    "M2": ("theta0", "theta2 theta3 beta", 33567.31),
    "M3": ("", "theta0 theta2 theta3 beta", 33605.45),
    "M4": ("theta0", "", 33580.91),
    "M5": ("theta0", "theta2 theta3", 33567.35),
    "M6": ("theta0", "theta3", 33570.28),
    "M7": ("", "", 34441.95),
}

men = jm.read(sys.argv[1]).query("year == 1982 and sex == 'male'")
law = jm.relational(jm.fit(men, "hannerz_hump", loss="binomial"), "reducible", ages=(15, 94))
# The paper starts everyone two years into their age group, and follows them for a year.
insured = jm.sample_data("sweden_insured").query("sex == 'male'")
dead, lives = insured["deaths"], insured["exposure"] + insured["deaths"] / 2
insured = insured.assign(age=insured["age"] + 2, width=1, exposure=lives)
fits = {
    name: jm.fit(
        insured,
        law,
        exposure="initial",
        shared=dict.fromkeys(common.split(), "duration"),
        fixed={shift: 0 for shift in law.parameters if shift not in separate + common},
    )
    for name, (separate, common, _) in MODELS.items()
}
tests = jm.likelihood_ratio(fits)
saturated = np.sum(xlogy(dead, dead / lives) + xlogy(lives - dead, 1 - dead / lives))
tests["-2 ln L"] = [fit.table["deviance"].sum() - 2 * saturated for fit in fits.values()]
tests["printed"] = [printed for *_, printed in MODELS.values()]
columns = ["model", "parameters", "-2 ln L", "printed", "p_value", "selected"]
print(tests[columns].round({"-2 ln L": 2, "p_value": 3}).to_string(index=False))

subgroups = jm.sample_data("sweden_subgroups").eval("rate = deaths / exposure")
everyone = subgroups.query("group == 'all'")
ratios = jm.standardize(subgroups, everyone).set_index("group").drop("all")
print(f"\n{ratios.filter(regex='ratio|deviance').round(2)}")

odds, age = jm.relational(everyone, "proportional_odds"), everyone["age"].to_numpy() + 2.5
standard = everyone["rate"].to_numpy()
figure = Figure(figsize=(12, 6), layout="constrained")
for place, (group, row) in enumerate(ratios.iterrows(), 1):
    axes = figure.add_subplot(2, 4, place, title=group, xlabel="Age", ylabel="Hazard ratio")
    axes.plot(age, subgroups.query("group == @group")["rate"] / standard, "k.", label="observed")
    hazard = odds.hazard(age, {"odds_ratio": row["odds_ratio"]})
    axes.plot(age, hazard / standard, label="proportional odds")
    axes.axhline(row["hazard_ratio"], color="C1", linestyle="--", label="proportional hazards")
figure.legend(*axes.get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.88, 0.25))
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "relational_models.png")
