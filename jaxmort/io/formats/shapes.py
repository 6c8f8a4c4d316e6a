"""What a kind of table looks like among the rows of a file."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxmort.io.formats.header import Header, Rows, find_header, no_table
from jaxmort.io.formats.rows import cut_out
from jaxmort.io.options import Options
from jaxmort.io.sources import NothingToFit


class Shape(NamedTuple):
    find_header: Callable[[Rows, Options], Header | None]
    cut_out: Callable[[Header, pd.DataFrame], tuple[pd.DataFrame, list[str]]]
    no_table: Callable[[Rows], NothingToFit]
    content: str  # what a sheet without such a table lacks


BY_AGE = Shape(find_header, cut_out, no_table, "age column")
