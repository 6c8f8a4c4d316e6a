"""From deaths to life expectancy and back: intervals, sensitivities and a decomposition.

The data are simulated. `jm.read` gives the same kind of frame from real files.
"""

import jaxmort as jm

data = jm.simulate(regions=1, years=41).drop(columns="region")
before = jm.fit(data[data["year"] == 1980], "siler")
after = jm.fit(data[data["year"] == 2020], "siler")

print("Quantities of the fitted life tables, with 95% intervals:")
print(after.estimate(["e0", "e65", "45q15", "annuity(65, interest=0.03)"]).to_string(index=False))

print("\nDays of life expectancy at birth that one more death costs, by the age at which it falls:")
slopes = after.sensitivity("e0", wrt="deaths").pivot(
    index="age", columns="sex", values="derivative"
)
print((-365.25 * slopes.loc[[0, 20, 40, 60, 80]]).round(2))

print("\nYears that each parameter added to life expectancy at birth, 1980 to 2020:")
parts = jm.decompose(before, after, "e0")
print(parts.pivot(index="parameter", columns="sex", values="contribution").round(2))
