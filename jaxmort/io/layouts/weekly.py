"""The Human Mortality Database's weekly series, Short-Term Mortality Fluctuations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import key_columns
from jaxmort.io.exports import key_called, matches, picked, warn_of_lost
from jaxmort.io.implied import with_exposure
from jaxmort.io.names import is_measure
from jaxmort.io.numbers import to_numbers
from jaxmort.io.options import Options
from jaxmort.io.scales import per_person, unscaled
from jaxmort.io.table import Part, Table, to_part

_KEYS = {"country": "countrycode country", "sex": "sex", "year": "year", "week": "week"}
_AGES = ["0-14", "15-64", "65-74", "75-84", "85+"]
_GROUPS = [f"[dr]?{digits}p?1?" for digits in ("014", "1564", "6574", "7584", "85")]


def read(table: Table, options: Options) -> Part | None:
    if table.publisher != "stmf":
        return None
    cells = table.frame
    keys = picked(table, _KEYS, "|".join([*_GROUPS, "[dr]?total1?|split(sex)?|forecast"]), options)
    # A row has five age groups, so a number beside them belongs to none.
    own = [name for name in keys if is_measure(name)]
    warn_of_lost(own, table.origin)
    keys = keys.drop(columns=own)
    pairs = [[column for column in cells if matches(group, column)] for group in _GROUPS]
    numbers = cells[[column for pair in pairs for column in pair]].copy()
    parsed = to_numbers(numbers, numbers.columns, decimal=options.decimal, missing=options.missing)
    for column, values in parsed.items():
        numbers[column] = values
    blocks = []
    for age, pair in zip(_AGES, pairs, strict=True):
        if len(pair) != 2:
            raise InputError(f"The ages {age} need two columns, one of deaths and one of rates.")
        # A country's own file gives both the same heading, but deaths are the larger numbers.
        larger = np.sign(numbers[pair[0]] - numbers[pair[1]]).sum()
        deaths, rate = pair if larger >= 0 else pair[::-1]
        blocks.append(keys.assign(age=age, deaths=numbers[deaths], rate=numbers[rate]))
    part = to_part(replace(table, frame=pd.concat(blocks)), unscaled(options))
    frame = per_person(part.frame, {"rate": 1}, options, table.origin)
    frame = frame.sort_values([*key_columns(frame), "age"], ignore_index=True)
    # The rates are yearly, so this is a week's exposure, which is the same all through a year.
    week = key_called("week", cells, "week", options)
    return replace(part, frame=with_exposure(frame, [week], table.origin).drop(columns="rate"))


def read_input(table: Table, options: Options) -> Part | None:
    """The national counts from which the series is made. Their `AgeInterval` is a width."""
    if not {"PopCode", "Age", "AgeInterval"} <= set(table.frame.columns):
        return None
    cells = table.frame.rename(columns={"AgeInterval": "width"})
    return to_part(replace(table, frame=cells), options)
