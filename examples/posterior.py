"""Life expectancy at 65 in small areas, with intervals from the posterior.

python examples/posterior.py

The areas are simulated, and each has about 30 deaths. It needs `pip install "jaxmort[bayes]"`.
"""

import jaxmort as jm

data = jm.simulate(regions=40, years=1, person_years=2_500).query("sex == 'female'")
fits = jm.fit(data, "gompertz", ages=(50, 100))

e65 = fits.estimate("e65", method="posterior")
print(e65[["region", "value", "lower", "upper", "r_hat", "ess", "status"]].round(2).head())
jm.plot(e65).savefig("posterior_e65.png")

draws = fits.select(region=["simulated 01", "simulated 02"]).sample(draws=500)
jm.plot(draws).savefig("posterior_parameters.png")
print("The figures are in posterior_e65.png and posterior_parameters.png.")
