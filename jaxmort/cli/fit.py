"""`jaxmort fit`."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from jaxmort.cli import options, syntax

HELP = "fit a law to every schedule"
EXAMPLES = """\
jaxmort fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --law heligman_pollard -o fits.csv
jaxmort fit districts.xlsx --law makeham --ages 40-90 --by district,sex
jaxmort fit cells.csv --law makeham --covariates 'a=sex+year,b=sex' --effects
jaxmort fit hmd/ --law kannisto --fixed b=0.12 -o -
jaxmort fit draws/ --law makeham --workers 8 --checkpoint progress/ -o fits.parquet"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--law", required=True, metavar="NAME", help="see `jaxmort laws`")
    options.add_output(parser)
    parser.add_argument(
        "--effects", action="store_true", help="give the effects of --covariates, not the fits"
    )
    options.add_fitting(parser)
    options.add_input(parser)
    large = parser.add_argument_group("large runs")
    options.add_devices(large)
    add = large.add_mutually_exclusive_group().add_argument
    add("--workers", type=syntax.positive, metavar="N", help="start N Dask workers here")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")
    large.add_argument(
        "--checkpoint", metavar="FOLDER", help="keep finished parts, so that a rerun skips them"
    )


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.api.fit import fit
    from jaxmort.fitting.cluster.checkpoint import as_begun, checkpoint_folder
    from jaxmort.fitting.cluster.runners import make_runner
    from jaxmort.fitting.cluster.stream import fit_stream, read_ahead
    from jaxmort.fitting.settings import Settings
    from jaxmort.io.combine import combine
    from jaxmort.kernels.laws import get_law

    law, chosen = get_law(arguments.law), options.fitting_options(arguments)
    where = options.given(arguments, ("checkpoint", "devices", "chunk_size"))
    options.check_output(arguments)
    if arguments.checkpoint is not None:
        checkpoint_folder(arguments.checkpoint)
    parts = options.read_parts(arguments)
    first, is_all = read_ahead(parts)
    with _client(arguments) as client:
        if is_all or arguments.effects or arguments.weights == "amount":
            fits = fit(combine([*first, *parts]).frame, law, client=client, **chosen, **where)
            if arguments.effects:
                options.deliver(arguments, fits.effects())
            else:
                options.deliver(arguments, fits.table, summary=fits)
        else:
            own = {k: v for k, v in (chosen | where).items() if k not in ("by", "checkpoint")}
            settings = as_begun(arguments.checkpoint, Settings(law, **own))
            runner = make_runner(settings, client)
            table = fit_stream(first, parts, chosen.get("by"), runner, arguments.checkpoint)
            options.deliver(arguments, table)


def _client(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    from jaxmort.fitting.cluster.connect import local_client, remote_client

    if arguments.workers is not None:
        return local_client(arguments.workers)
    return nullcontext() if arguments.scheduler is None else remote_client(arguments.scheduler)
