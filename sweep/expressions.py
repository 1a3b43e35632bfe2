"""Arithmetic over the axes of a study. It is parsed and walked, and never passed to `eval`."""

import ast
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from poresweep.errors import InputError
from poresweep.kernels.arrays import Floats

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "ceil": np.ceil,
    "cos": np.cos,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "round": np.rint,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
CONSTANTS = {"pi": math.pi}
# What a formula has when it is pasted from a paper, and what Python has in its place.
_AS_TYPED = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "\u200b": ""})
_LONGEST = 500  # characters; much longer ones could nest too deep for Python's parser


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Two that differ only in spelling have the same `text`."""

    text: str
    names: frozenset[str]
    tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def of(cls, number: float) -> "Expression":
        """Return what `parse` makes of a number, without the cost of parsing."""
        return cls(repr(number).removesuffix(".0"), frozenset(), ast.Constant(number))

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Return its value, element by element where `values` holds arrays."""
        if isinstance(self.tree, ast.Constant | ast.Name):  # most are, and need no arithmetic
            result = np.asarray(_value(self.tree, values), dtype=float)
            if not result.ndim and math.isfinite(result):
                return result
        with np.errstate(all="ignore"):
            result = np.asarray(_value(self.tree, values), dtype=float)
        if not np.isfinite(result).all():
            raise InputError(f'"{self.text}" is not a finite number; check for a division by zero')
        return result


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """Return the expression in a text, or raise `InputError` if it is not plain arithmetic."""
    if len(text) > _LONGEST:
        raise InputError(f"an expression may have at most {_LONGEST} characters")
    try:
        one_line = " ".join(text.translate(_AS_TYPED).split())
        tree = ast.parse(one_line, mode="eval").body
        names = _names(tree)
        spelled = ast.unparse(tree)
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        hint = "write decimals with a point, and use" if "," in text else "use"
        raise InputError(
            f'"{text}" is not arithmetic; {hint} numbers, axes, + - * / ** and '
            + ", ".join(FUNCTIONS)
        ) from None
    # Stores hold this spelling, in which 2.0 is 2 before a space and at the end.
    return Expression(spelled.replace(".0 ", " ").removesuffix(".0"), names, tree)


def _names(node: ast.expr) -> frozenset[str]:
    """Return the names below a node, turn its numbers into floats, and allow only arithmetic."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            node.value = float(number)
            return frozenset()
        case ast.Name(id=name):
            return frozenset() if name in CONSTANTS else frozenset([name])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _names(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _names(left) | _names(right)
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
            name in FUNCTIONS and len(args) == FUNCTIONS[name].nin
        ):
            return frozenset().union(*map(_names, args))
    raise SyntaxError


def _value(node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Return the value of a node that `_names` has checked."""
    match node:
        case ast.Name(id=name):
            return CONSTANTS[name] if name in CONSTANTS else np.asarray(values[name], dtype=float)
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_value(operand, values))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_value(left, values), _value(right, values))
        case ast.Call(func=ast.Name(id=name), args=args):
            return FUNCTIONS[name](*(_value(argument, values) for argument in args))
    assert isinstance(node, ast.Constant)
    return node.value
