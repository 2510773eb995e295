"""The allow-list of what a formula may compute, and the evaluation of it. Nothing here reaches `eval`."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.wording.basics import written

FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
}
# How many arguments a function takes, with an example of them. The rest take one.
ARGUMENTS = {
    "pmax": (range(2, 100), "years - 2, 0"),
    "pmin": (range(2, 100), "years, 2"),
    "ifelse": (range(3, 4), "years > 2, 1, 0"),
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
    "&": np.logical_and,
    "|": np.logical_or,
    "not": np.logical_not,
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
    """A function or operator from the tables above, or `%in%`, which tests whether its argument is among `labels`."""

    name: str
    arguments: tuple["Expression", ...]
    labels: tuple[str, ...] = ()


Expression = Call | str | float  # a string is a column's name


@dataclass(frozen=True)
class Factor:
    """One ingredient of a term: an expression, perhaps expanded into groups or a spline."""

    label: str = field(compare=False)
    expression: Expression
    encoding: str | None = None
    size: int = 1
    order: tuple[str, ...] = ()  # of the groups, from factor(x, levels = …)
    reference: str | float | None = None  # from relevel(x, ref = …)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name, _ in self.uses))

    @property
    def uses(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Each mention of a column, with the labels that it is tested against there, if any."""
        return tuple(_uses(self.expression))

    @property
    def amounts(self) -> tuple[str, ...]:
        """The columns that are neither made into groups nor only tested against labels."""
        if self.encoding == "C" and self.plain_column:
            return ()
        return tuple(name for name, labels in self.uses if not labels)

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
    arguments = [evaluate(part, columns) for part in expression.arguments]
    if expression.labels:
        codes, values = pd.factorize(np.ravel(arguments[0]), use_na_sentinel=False)
        return np.array([written(value) in expression.labels for value in values], dtype=np.float64)[codes]
    function = FUNCTIONS.get(expression.name) or OPERATORS[expression.name]
    with np.errstate(all="ignore"):
        return np.asarray(function(*arguments), dtype=np.float64)


def _uses(expression: Expression, labels: tuple[str, ...] = ()) -> Iterator[tuple[str, tuple[str, ...]]]:
    if isinstance(expression, str):
        yield expression, labels
    elif isinstance(expression, Call):
        for part in expression.arguments:
            yield from _uses(part, expression.labels)
