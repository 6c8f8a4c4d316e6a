"""`jaxmort demo`."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmort.errors import FitWarning, InputError

if TYPE_CHECKING:
    from jaxmort.api.fits import Fits

HELP = "run the main job on bundled and simulated data, and leave a report"
EXAMPLES = "jaxmort demo"

_LAW = "heligman_pollard"
_REPORT = "jaxmort-demo.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.api.fit import fit
    from jaxmort.api.samples import sample_data, simulate

    print(
        "Real data: men in the Valencia Region, 1999–2001 (Debón, Montes and Sala 2005, SORT "
        "29(2))\n"
    )
    start = time.perf_counter()
    fits = fit(sample_data("valencia").query("sex == 'male'"), _LAW, exposure="initial")
    print(f"{fits}\n\nFitted in {time.perf_counter() - start:.1f} s, compilation included.\n")
    print(fits.estimate(["e0", "e65"]).to_string(index=False, float_format="{:.2f}".format))

    data = simulate(regions=30, years=50)
    print("\n\nSimulated data: 30 regions, two sexes and 50 years, from a seed\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the summary counts the statuses
        start = time.perf_counter()
        fit(data.head(111), _LAW)
        compiled = time.perf_counter()
        fits = fit(data, _LAW)
        took = time.perf_counter() - compiled
        e0 = fits.estimate("e0")
    print(
        f"{fits}\n\nFitted {len(fits):,} schedules in {took:.2f} s "
        f"({1e3 * took / len(fits):.2f} ms each), after {compiled - start:.1f} s of compilation.\n"
    )
    print("Life expectancy at birth, mean of the simulated regions:")
    means = e0[e0["year"] % 10 == 0].pivot_table("value", "sex", "year")
    print(means.to_string(float_format="{:.2f}".format), flush=True)
    print(f"\n{leave_report(fits)}")


def leave_report(fits: "Fits") -> str:
    """Write the report in this folder, or else in a temporary one, and say where it is."""
    for folder in (Path.cwd, lambda: Path(tempfile.mkdtemp(prefix="jaxmort-"))):
        try:
            path = folder() / _REPORT
            fits.report(path)
        except (InputError, OSError) as error:
            trouble = str(error)
        else:
            return f"A report of these fits, to open in a browser: {path}"
    return f"No report was written. {trouble}"
