"""`jaxmort benchmark`."""

import argparse
import platform
import time
import warnings
from typing import TYPE_CHECKING, Any

from jaxmort.cli import options, syntax
from jaxmort.errors import FitWarning, InputError
from jaxmort.version import __version__

if TYPE_CHECKING:
    import pandas as pd

HELP = "time the main job on the devices here, and check their results against the CPU's"
EXAMPLES = """\
jaxmort benchmark
jaxmort benchmark --devices gpu --schedules 100000"""

_YEARS, _ROUNDS = 25, 3
#: The CPU refits this many schedules as a job of their own, and this share of them must agree.
_CHECKED, _LEAST_AGREEING = 500, 0.99


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--schedules", type=syntax.positive, default=7500, metavar="N", help="default: 7500")
    add(
        "--laws",
        type=syntax.names,
        default=["gompertz", "heligman_pollard"],
        metavar="A,B",
        help="default: gompertz,heligman_pollard",
    )
    options.add_devices(parser)


def run(arguments: argparse.Namespace) -> None:
    import jax
    import pandas as pd

    from jaxmort.api.samples import simulate
    from jaxmort.kernels.laws import get_law
    from jaxmort.runtime.devices import count_cores, place

    laws = {name: get_law(name) for name in arguments.laws}
    chosen = place(arguments.devices, arguments.chunk_size).devices
    groups = {chosen[0].platform: chosen}
    groups.setdefault("cpu", place("cpu").devices)
    data = simulate(regions=-(-arguments.schedules // (2 * _YEARS)), years=_YEARS)
    ages = data["age"].nunique()
    data = data.head(ages * arguments.schedules)
    print(
        f"jaxmort {__version__}, JAX {jax.__version__}, Python {platform.python_version()}, "
        f"{platform.system()} {platform.machine()}, {count_cores()} cores\n"
        f"{arguments.schedules:,} simulated schedules, from frame to table with standard errors\n",
        flush=True,
    )
    rows = []
    for name, law in laws.items():
        reference = _fitted(data.head(ages * _CHECKED), law, devices="cpu")[0]
        for devices in groups.values():
            size = arguments.chunk_size if devices is chosen else None
            runs = [
                _fitted(data, law, devices=devices, chunk_size=size) for _ in range(1 + _ROUNDS)
            ]
            warm = min(seconds for _, seconds in runs[1:])
            rows.append(
                {
                    "law": name,
                    "devices": f"{len(devices)} × {devices[0].device_kind}",
                    "first call, s": round(runs[0][1], 2),
                    "warm, s": round(warm, 3),
                    "schedules a second": round(arguments.schedules / warm),
                    "agree with the CPU": agreement(runs[-1][0], reference),
                }
            )
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, formatters={"agree with the CPU": "{:.1%}".format}))
    if (table["agree with the CPU"] < _LEAST_AGREEING).any():
        raise InputError("Some results differ from the CPU's. Do not use these devices for fits.")


def agreement(table: "pd.DataFrame", reference: "pd.DataFrame") -> float:
    """The share of the reference's schedules that reached the same deviance."""
    found, wanted = table["deviance"].head(len(reference)), reference["deviance"]
    is_same = (found - wanted).abs() <= (1e-5 * wanted).clip(lower=0.01)
    return float((is_same | (found.isna() & wanted.isna())).mean())


def _fitted(data: "pd.DataFrame", law: Any, **where: Any) -> tuple["pd.DataFrame", float]:
    from jaxmort.api.fit import fit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        start = time.perf_counter()
        return fit(data, law, progress=False, **where).table, time.perf_counter() - start
