"""The allow-list of what a formula may compute, and the evaluation of it. Nothing here reaches `eval`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from llt_core.arrays import Floats

FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
}
OPERATORS: dict[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
# Transforms that learn from the data (knots, levels, a mean), with the name of their size argument.
ENCODINGS: dict[str, str | None] = {
    "bs": "df",
    "ns": "df",
    "cr": "df",
    "poly": "degree",
    "C": None,
    "center": None,
    "scale": None,
}


@dataclass(frozen=True)
class Call:
    """A function or operator from the tables above."""

    name: str
    arguments: tuple["Expression", ...]


Expression = Call | str | float  # a string is a column's name


@dataclass(frozen=True)
class Factor:
    """One ingredient of a term: an expression, perhaps expanded into groups or a spline."""

    label: str = field(compare=False)
    expression: Expression
    encoding: str | None = None
    size: int = 1

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_columns_in(self.expression)))

    @property
    def plain_column(self) -> str | None:
        """The column's name, where the factor is that column as it stands or as groups."""
        return self.expression if isinstance(self.expression, str) and self.encoding in (None, "C") else None


def evaluate(expression: Expression, columns: Mapping[str, Floats]) -> Floats:
    """All arithmetic is in floats, so an absurd power overflows at once instead of running for ever."""
    if isinstance(expression, str):
        return columns[expression]
    if isinstance(expression, float):
        return np.asarray(expression)
    function = FUNCTIONS.get(expression.name) or OPERATORS[expression.name]
    with np.errstate(all="ignore"):
        return np.asarray(function(*(evaluate(part, columns) for part in expression.arguments)), dtype=np.float64)


def _columns_in(expression: Expression) -> list[str]:
    if isinstance(expression, Call):
        return [name for part in expression.arguments for name in _columns_in(part)]
    return [expression] if isinstance(expression, str) else []
