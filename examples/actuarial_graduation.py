"""Debón, Montes and Sala (2005): the order, fit and tests of an LGM graduation of Valencia.

python examples/actuarial_graduation.py [FIGURE]
"""

import sys

from matplotlib.figure import Figure

import jaxmort as jm

PRINTED = {
    "female": "5080.83 886.03 806.22 792.99 408.35 323.94 279.36 186.84 155.37 114.16 114.10",
    "male": "2332.71 890.30 794.34 769.87 635.95 517.09 375.22 225.16 173.95 166.14 165.59",
}
OPTIONS = {"ages": (0, 96), "exposure": "initial"}

valencia = jm.sample_data("valencia")
orders = jm.select_order(valencia, "lgm(0,s)", range(2, 13), **OPTIONS)
orders["printed"] = " ".join(PRINTED.values()).split()
columns = ["sex", "law", "deviance", "printed", "p_deviance", "cp", "chosen"]
print(orders[columns].to_string(index=False, float_format="{:.2f}".format))

(law,) = set(orders.query("chosen")["law"])
fits = jm.fit(valencia, law, errors="scaled", **OPTIONS)
tests = fits.diagnostics().assign(printed_chi2=[101.07, 164.18], printed_mape=[16.44, 16.35])
columns = ["sex", "chi2", "printed_chi2", "chi2_df", "signs_p", "runs_p", "mape", "printed_mape"]
print(f"\n{law}\n{tests[columns].round(4).to_string(index=False)}")

crude, curves = jm.crude_rates(valencia, exposure="initial"), fits.predict()
figure = Figure(figsize=(10, 4), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
for axes, (sex, own) in zip(panels, crude.groupby("sex"), strict=True):
    axes.vlines(own["age"], own["probability_lower"], own["probability_upper"], color="0.8")
    axes.semilogy(own["age"], own["probability"], "k.", markersize=3, label="crude, 95% interval")
    axes.plot("age", "probability", data=curves[curves["sex"] == sex], label=law)
    axes.set(title=f"Valencia 1999–2001, {sex}", xlabel="Age")
panels[0].set_ylabel("Probability of dying")
panels[0].legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "actuarial_graduation.png")
