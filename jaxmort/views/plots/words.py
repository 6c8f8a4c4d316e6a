"""Labels in words and units, for the names of quantities and keys."""

import re

_SHORT = re.compile(r"(\d+)?([eqpm])(\d+(?:\.\d+)?)")
#: By letter: the label without a term, and with one.
_BY_LETTER = {
    "e": ("Life expectancy at {age} (years)", "Years lived from {age} to {end}"),
    "q": (
        "Probability of dying within a year of {age}",
        "Probability of dying from {age} to {end}",
    ),
    "p": (
        "Probability of surviving a year from {age}",
        "Probability of surviving from {age} to {end}",
    ),
    "m": ("Death rate at {age} (per person-year)",) * 2,
}
_BY_NAME = {
    "median": "Median age at death (years)",
    "mode": "Modal age at death (years)",
    "e_dagger": "Life lost at death (years)",
    "entropy": "Keyfitz's entropy",
    "gini": "Gini coefficient of lifetimes",
    **dict.fromkeys(
        ("standard_deviation", "sd", "std"), "Standard deviation of age at death (years)"
    ),
    **dict.fromkeys(("interquartile_range", "iqr"), "Interquartile range of age at death (years)"),
}
_PRICED = ("annuity", "insurance", "pure_endowment", "endowment", "annuity_immediate")


def quantity_label(name: str) -> str:
    """A name that is not one of jaxmort's is the user's own, and stays as it is.

    >>> quantity_label("e0"), quantity_label("45q15")
    ('Life expectancy at birth (years)', 'Probability of dying from age 15 to 60')
    """
    if short := _SHORT.fullmatch(name):
        term, age = int(short[1] or 0), float(short[3])
        words = f"age {age:g}" if age else "birth"
        return _BY_LETTER[short[2]][term > 0].format(age=words, end=f"{age + term:g}")
    head, bracket, rest = name.partition("(")
    if head in _BY_NAME:
        return _BY_NAME[head] + (f", from {rest.rstrip(')')}" if bracket else "")
    if bracket and head in (*_PRICED, "premium", "insurance_variance", "ageing_rate"):
        return key_label(f"value of {head}" if head in _PRICED else head) + f" ({rest}"
    return name


def key_label(name: object) -> str:
    text = str(name).replace("_", " ").strip()
    return text[:1].upper() + text[1:]
