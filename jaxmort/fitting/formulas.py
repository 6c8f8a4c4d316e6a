"""Formulas in the keys, read by formulaic.

formulaic evaluates Python, and formulas also come from saved files. So each is first checked to
hold nothing but keys, arithmetic and a few functions.
"""

import ast
import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.schedules.keys import describe

FUNCTIONS = (
    "C",
    "I",
    "log",
    "log10",
    "log2",
    "exp",
    "sqrt",
    "abs",
    "center",
    "scale",
    "poly",
    "bs",
    "cr",
)
_CONTRASTS = ("contr.treatment", "contr.sum", "Treatment", "Sum")
_CONTEXT = {"sqrt": np.sqrt, "abs": np.abs}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LONGEST, _MOST_TERMS, _HIGHEST_POWER, _HIGHEST_DEGREE = 1000, 2000, 8, 50


class Design(NamedTuple):
    matrix: np.ndarray  # (schedules, terms)
    terms: list[str]


def keys_in(formula: str) -> list[str]:
    """The keys that a formula names, once it is known to be harmless."""
    return list(_parsed(formula)[1])


def design(formula: str, keys: pd.DataFrame, new: pd.DataFrame | None = None) -> Design:
    """The terms for each row of `keys`; or for `new` rows, with the levels and centres of those."""
    parsed, names = _parsed(formula)
    for name in names:
        if name not in keys.columns:
            raise unknown(f"key in the formula {formula!r}:", name, keys.columns)
    frames = [_checked(frame, names) for frame in (keys, new) if frame is not None]
    for name in names:
        levels = frames[0][name]
        if levels.dtype.kind not in "iuf" and levels.nunique() > _MOST_TERMS:
            raise InputError(f"{name!r} has over {_MOST_TERMS:,} levels. Use `pool` for it.")
        if new is not None and is_factor(levels, name, formula):
            is_new = ~frames[1][name].isin(levels)
            if is_new.any():
                raise unknown(
                    f"level of {name!r}:", frames[1][name][is_new].iloc[0], levels.unique()
                )
    try:
        with np.errstate(all="ignore"):
            options = {"output": "numpy", "na_action": "ignore", "context": _CONTEXT}
            matrix = parsed.get_model_matrix(frames[0], **options)
            if new is not None:
                own = frames[1].astype(
                    {n: t for n, t in frames[0].dtypes.items() if t.kind not in "iuf"}
                )
                matrix = matrix.model_spec.get_model_matrix(own, context=_CONTEXT)
            found = Design(np.asarray(matrix, float), list(matrix.model_spec.column_names))
    except Exception as error:  # formulaic passes on whatever the arithmetic raises
        raise InputError(f"Cannot work out the formula {formula!r}: {error}") from None
    if not np.isfinite(found.matrix).all():
        row, term = np.argwhere(~np.isfinite(found.matrix))[0]
        place = describe(keys if new is None else new, row)
        raise InputError(f"The term {found.terms[term]} is not a finite number for {place}.")
    return found


def is_factor(column: pd.Series, name: Hashable, formula: str) -> bool:
    is_coded = re.search(rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]", formula)
    return column.dtype.kind not in "iuf" or bool(is_coded)


def _checked(keys: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    columns = {}
    for name in names:
        column = keys[name]
        if (is_missing := column.isna().to_numpy()).any():
            raise InputError(
                f"The covariate {name!r} is missing for {describe(keys, int(is_missing.argmax()))} "
                f"({is_missing.sum():,} such in all). Fill it in, or give it a level of its own."
            )
        if column.dtype.kind in "iuf":
            columns[name] = column.to_numpy(np.int64 if column.dtype.kind == "i" else float)
        else:
            columns[name] = pd.Categorical(column).remove_unused_categories()
    return pd.DataFrame(columns, pd.RangeIndex(len(keys)))


@lru_cache(maxsize=64)
def _parsed(formula: str) -> tuple[Any, tuple[str, ...]]:
    from formulaic import Formula, SimpleFormula

    operators = re.sub(r"\w\([^()]*\)|\{[^{}]*\}|`[^`]*`", "", formula)
    powers = re.findall(r"(?:\*\*|\^)\s*(\S?\w*)", operators)
    if len(formula) > _LONGEST or operators.count("*") > 10 or not {*powers} <= {"1", "2", "3"}:
        raise InputError(f"The formula {formula[:80]!r} has too many terms.")
    try:
        parsed = Formula(formula.strip().removeprefix("~"))
    except Exception as error:
        raise InputError(
            f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]}"
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The formula {formula!r} must have one side only, as in 'sex + year'.")
    names: list[str] = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _keys_in_code(factor.expr)
    if "age" in names:
        raise InputError("A formula cannot name `age`: the law says how mortality moves with age.")
    return parsed, tuple(dict.fromkeys(names))


def _keys_in_code(code: str) -> list[str]:
    quoted = re.findall(r"`([^`]*)`", code)
    refusal = InputError(
        f"{code[:80]!r} is not allowed in a formula, which may hold only keys, numbers, arithmetic "
        f"and the functions {', '.join(FUNCTIONS)}."
    )

    def is_literal(node: ast.AST, most: float = np.inf) -> bool:
        if isinstance(node, ast.List | ast.Tuple):
            return all(map(is_literal, node.elts))
        value = node.operand if isinstance(node, ast.UnaryOp) else node
        if not isinstance(value, ast.Constant):
            return False
        return not (isinstance(value.value, int | float) and value.value > most)

    def is_option(node: ast.AST, most: float) -> bool:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _CONTRASTS:
            return all(map(is_literal, [*node.args, *(word.value for word in node.keywords)]))
        return ast.unparse(node) in _CONTRASTS or is_literal(node, most)

    def keys(node: ast.AST) -> list[str]:
        match node:
            case ast.Name(id=name):
                return [quoted[int(name[2:])] if re.fullmatch(r"_q\d+", name) and quoted else name]
            case ast.Constant(value=int() | float()):
                return []
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return keys(operand)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                if is_literal(right, _HIGHEST_POWER) and (found := keys(left)):
                    return found + keys(right)
            case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
                return keys(left) + keys(right)
            case ast.Compare(left=left, comparators=[right]):
                return keys(left) + ([] if is_literal(right) else keys(right))
            case ast.Call(func=ast.Name(id=name), args=[first, *rest], keywords=words):
                counts = [
                    (o, _HIGHEST_DEGREE if name in ("poly", "bs", "cr") else np.inf) for o in rest
                ]
                counts += [
                    (w.value, _HIGHEST_DEGREE if w.arg in ("df", "degree") else np.inf)
                    for w in words
                ]
                is_plain = all(w.arg and not w.arg.startswith("_") for w in words)
                if name in FUNCTIONS and is_plain and all(is_option(*each) for each in counts):
                    return keys(first)
        raise refusal

    if quoted and (
        re.search(r"""['"#\\]|_q\d""", "".join(quoted) + re.sub(r"'[\w .+-]*'", "", code))
    ):
        raise refusal  # quotes within quotes could be read in two ways
    numbers = iter(range(len(quoted)))
    try:
        return keys(
            ast.parse(re.sub(r"`[^`]*`", lambda _: f"_q{next(numbers)}", code), mode="eval").body
        )
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None
