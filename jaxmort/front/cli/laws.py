"""`jaxmort laws`."""

import argparse

HELP = "list the laws"
EXAMPLES = "jaxmort laws"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> None:
    from ...kernels.laws import get_law, list_laws

    for law in map(get_law, list_laws()):
        print(f"{law.name:24}{law.text}")
