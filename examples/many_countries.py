"""Many countries and years at once: a table of fits, pictures and a report.

    python examples/many_countries.py [PATH ...]

The paths are files, folders or zips that `jm.read` can read, such as a download from the Human
Mortality Database. Without any, the data are simulated. The results go to `many_countries/`.
"""

import sys
from pathlib import Path

import jaxmort as jm

paths = sys.argv[1:]
data = jm.read(*paths) if paths else jm.simulate(regions=10, years=40)
fits = jm.fit(data, "heligman_pollard")
print(fits)

print("\nThe highest life expectancies at 65, with 95% intervals:")
print(fits.estimate("e65").nlargest(5, "value").to_string(index=False))

folder = Path("many_countries")
folder.mkdir(exist_ok=True)
fits.save(folder / "fits.parquet")
fits.plot().savefig(folder / "overview.png")
fits.plot("parameters").savefig(folder / "parameters.png")
fits.report(folder / "report.html")
print(f"\nOpen {folder / 'report.html'} in a browser to see which fits to distrust.")
