"""Formulas in the keys, read by formulaic.

formulaic evaluates Python, and formulas also come from saved files. So each is first checked to
hold nothing but keys, arithmetic and a few functions.
"""

import ast
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxmort.errors import InputError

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
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LONGEST, _HIGHEST_POWER, _HIGHEST_DEGREE = 1000, 8, 50


class Coded(NamedTuple):
    """A call of C, which makes a factor of its argument."""

    code: str
    argument: str
    keys: list[str]
    levels: Sequence[Any] | None


class Parsed(NamedTuple):
    formula: Any
    keys: tuple[str, ...]
    coded: list[Coded]


@lru_cache(maxsize=64)
def parse(formula: str) -> Parsed:
    """The formula and what it names, once it is known to be harmless."""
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
    coded: dict[str, Coded] = {}
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += (own := _keys_in_code(factor.expr))
            coded |= {each.code: each for each in _calls_of_c(factor.expr, own)}
    if "age" in names:
        raise InputError("A formula cannot name `age`: the law says how mortality moves with age.")
    return Parsed(parsed, tuple(dict.fromkeys(names)), list(coded.values()))


def _calls_of_c(code: str, keys: list[str]) -> Iterator[Coded]:
    """Names in backticks are hidden from Python's parser by others of their length."""
    plain = re.sub(r"`[^`]*`", lambda quoted: "q" * len(quoted[0].encode()), code)
    for node in ast.walk(ast.parse(plain, mode="eval")):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C":
            call, argument = (ast.get_source_segment(code, n) or "" for n in (node, node.args[0]))
            listed = [ast.literal_eval(w.value) for w in node.keywords if w.arg == "levels"]
            levels = listed[0] if listed and isinstance(listed[0], list | tuple) else None
            yield Coded(call, argument, keys, levels)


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

    def is_truth(node: ast.AST) -> bool:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            return is_truth(node.left) and is_truth(node.right)
        return isinstance(node, ast.Compare)

    def keys(node: ast.AST) -> list[str]:
        match node:
            case ast.Name(id=name):
                return [quoted[int(name[2:])] if re.fullmatch(r"_q\d+", name) and quoted else name]
            case ast.Constant(value=int() | float()):
                return []
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return keys(operand)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right) if is_truth(
                left
            ) and is_truth(right):
                raise InputError(
                    f"{code[:80]!r} joins comparisons, which are true or false and do not add up. "
                    "Make numbers of them, as in 1*(year > 2012) + 1*(year > 2015)."
                )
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
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None
