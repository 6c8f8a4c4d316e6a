"""What the labels of ages, sexes and years mean."""

import re

_SEXES = {
    "female": "f|females?|fem|wom[ae]n|w|girls?|femmes?|mujer(es)?|frauen|weiblich|kvinnor",
    "male": "m|males?|m[ae]n|boys?|hommes?|hombres?|männer|männlich|män",
    "total": "t|b|totals?|both|both sexes|all|all sexes|persons|all persons|ensemble|insgesamt",
}


def sex_of(label: object) -> str | None:
    """ "female", "male" or "total" for the usual labels. Codes such as 1 and 2 are ambiguous."""
    text = " ".join(str(label).casefold().split())
    return next((sex for sex, pattern in _SEXES.items() if re.fullmatch(pattern, text)), None)
