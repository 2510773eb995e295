"""Reading a general MESSM's matrices. Entries go through the formula grammar, so none is ever evaluated as code."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from llt_core.arrays import Floats
from llt_core.data.formulas.expression import Expression
from llt_core.data.formulas.formula import parse_arithmetic
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, quoted

Matrix = tuple[tuple[float | str, ...], ...]
FAMILIES = ("theta_var", "state_var", "noise_var", "initial_var")  # D, Q, R and A
MATRICES = ("transition", "observation")
SHAPES = ("diagonal", "full", "scalar")
MOST_STATES = 20
_MOST_PARAMETERS = 20
_FREE = "free"


class Block(NamedTuple):
    """Rows of a covariance that are estimated together: a full matrix, or one variance that they all share."""

    members: tuple[int, ...]
    shared: bool


class Pattern(NamedTuple):
    labels: tuple[str, ...]
    fixed: Floats  # zero within the blocks
    blocks: tuple[Block, ...]

    @property
    def present(self) -> list[int]:
        """The rows whose variance is not fixed at zero."""
        free = {a for block in self.blocks for a in block.members}
        return [a for a in range(len(self.labels)) if a in free or self.fixed[a, a] > 0]

    @property
    def correlated(self) -> bool:
        return bool(np.triu(self.fixed, 1).any()) or not all(block.shared for block in self.blocks)

    def name(self, family: str, block: Block, a: int = 0, b: int = 0) -> str:
        """Of entry (a, b) of a block."""
        labels = [self.labels[member] for member in block.members]
        if block.shared:
            return family if len(labels) == len(self.labels) else f"{family}[{'='.join(labels)}]"
        return f"{family}[{labels[a]}]" if a == b else f"{family}[{labels[min(a, b)]},{labels[max(a, b)]}]"


@dataclass(frozen=True, eq=False)
class Structure:
    names: tuple[str, ...]  # of the r parameters that belong to a subject
    transition: Floats  # (1 + r, states, states): the known entries, then the slope in each parameter
    observation: Floats  # (1 + r, outcomes, states)
    patterns: Mapping[str, Pattern]  # by family

    @property
    def n_states(self) -> int:
        return self.transition.shape[1]

    @property
    def is_scalar(self) -> bool:
        """Whether this is the default model, which has kernels of its own."""
        plain = self.transition.tolist() == [[[0]], [[1]]] and self.observation.tolist() == [[[1]], [[0]]]
        return plain and self.names == ("theta",) and all(pattern.blocks for pattern in self.patterns.values())

    @property
    def theta_names(self) -> tuple[str, ...]:
        return ("theta",) if self.names == ("theta",) else tuple(f"theta[{name}]" for name in self.names)

    @property
    def mean_names(self) -> tuple[str, ...]:
        states = self.patterns["state_var"].labels
        return ("initial_mean",) if len(states) == 1 else tuple(f"initial_mean[{state}]" for state in states)

    def at(self, thetas: Floats) -> tuple[Floats, Floats]:
        """F and G for parameters (…, r)."""
        transition, observation = (m[0] + np.tensordot(thetas, m[1:], 1) for m in (self.transition, self.observation))
        return transition, observation


def as_matrix(name: str, given: Any) -> Matrix:
    """From rows of numbers and text, or from text such as `0.7, 0; a, b`."""
    if isinstance(given, str):
        given = [row.split(",") for row in re.split(r"[;\n]", given.strip())]
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, list | tuple) and row for row in rows)):
        raise InputError(f'{name} must be a list of rows, as in [[0.7, 0], ["a", "b"]].')
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"The rows of {name} differ in length; give each the same number of entries.")
    if max(len(rows), len(rows[0])) > MOST_STATES:
        raise InputError(f"{name} has more than {MOST_STATES} rows or columns; use a smaller model.")
    return tuple(tuple(_entry(name, entry) for entry in row) for row in rows)


def read_structure(outcomes: tuple[str, ...], given: Mapping[str, Any]) -> Structure:
    """`given` has the matrices and the covariances' shapes, each None for the default."""
    transition, observation = with_defaults(outcomes, given["transition"], given["observation"])
    states = tuple(str(a + 1) for a in range(len(transition)))
    _require_shape("transition", transition, len(states), len(states), "a row and a column for each state")
    reason = "a row for each outcome in the formula and a column for each state"
    _require_shape("observation", observation, len(outcomes), len(states), reason)
    read = [_linear_entries(name, m) for name, m in (("transition", transition), ("observation", observation))]
    names = tuple(dict.fromkeys(name for matrix in read for row in matrix for entry in row for name in entry if name))
    if len(names) > _MOST_PARAMETERS:
        raise InputError(f"The matrices name {len(names)} parameters, and the limit is {_MOST_PARAMETERS}; fix some.")
    slopes = [np.array([[[e.get(name, 0.0) for e in row] for row in m] for name in ("", *names)]) for m in read]
    for outcome, used in zip(outcomes, abs(slopes[1]).sum(axis=(0, 2)), strict=True):
        if not used:
            raise InputError(f"The row of observation for {quoted(outcome)} is all zero; let it measure some state.")
    labels = dict(zip(FAMILIES, (names, states, outcomes, states), strict=True))
    patterns = {family: _pattern(family, given[family], labels[family]) for family in FAMILIES}
    if not (patterns["state_var"].present or len(patterns["noise_var"].present) == len(outcomes)):
        raise InputError(
            "With both state_var and noise_var fixed at zero the scores cannot vary; estimate one of them."
        )
    return Structure(names, slopes[0], slopes[1], patterns)


def _entry(name: str, entry: Any) -> float | str:
    if not isinstance(entry, str | numbers.Real) or entry == "" or str(entry).isspace():
        raise InputError(f"{name} has an entry that is empty or of the wrong kind; give each a number or a name.")
    try:
        value = float(entry.replace("−", "-") if isinstance(entry, str) else entry)
    except ValueError:
        return str(entry).replace("−", "-").strip()
    if not math.isfinite(value):
        raise InputError(f"{name} has the entry {quoted(entry)}; give a finite number or a name.")
    return value


def with_defaults(
    outcomes: tuple[str, ...], transition: Matrix | None, observation: Matrix | None
) -> tuple[Matrix, Matrix]:
    """By default each outcome measures a state of its own, which has its own persistence."""
    m = len(transition) if transition else len(observation[0]) if observation else len(outcomes)
    names = ["theta"] if m == 1 else [f"p{a + 1}" for a in range(m)]
    if observation is None and len(outcomes) > m:
        raise InputError(
            f"There are {len(outcomes)} outcomes and {counted(m, 'state')}; give observation, with a row for each "
            "outcome, to say what each measures."
        )
    return (
        transition or tuple(tuple(names[a] if a == b else 0.0 for b in range(m)) for a in range(m)),
        observation or tuple(map(tuple, np.eye(len(outcomes), m).tolist())),
    )


def _require_shape(name: str, matrix: Matrix, rows: int, columns: int, reason: str) -> None:
    if (len(matrix), len(matrix[0])) != (rows, columns):
        raise InputError(f"{name} is {len(matrix)} × {len(matrix[0])} and must be {rows} × {columns}: {reason}.")


def _linear_entries(name: str, matrix: Matrix) -> list[list[dict[str, float]]]:
    def read(entry: float | str) -> dict[str, float]:
        try:
            slopes = _linear(parse_arithmetic(entry) if isinstance(entry, str) else entry)
        except (InputError, ZeroDivisionError):
            slopes = None
        if slopes is None or not all(map(math.isfinite, slopes.values())):
            raise InputError(
                f"The entry {quoted(entry)} of {name} is not linear in its parameters; use numbers, names and sums "
                "such as 1 - 2 * a, and give a product or a power a name of its own."
            )
        return slopes

    return [[read(entry) for entry in row] for row in matrix]


def _linear(expression: Expression) -> dict[str, float] | None:
    """The slope in each name, with the constant under the empty name; None if there is no such form."""
    if isinstance(expression, str):
        return {expression: 1.0}
    if isinstance(expression, float):
        return {"": expression}
    parts = [part for argument in expression.arguments if (part := _linear(argument)) is not None]
    if len(parts) < len(expression.arguments):
        return None
    left, right, operator = parts[0], parts[-1], expression.name
    if operator in ("+", "-"):
        sign = 1 if operator == "+" else -1
        return {name: left.get(name, 0.0) + sign * right.get(name, 0.0) for name in left | right}
    if operator == "negate":
        left, right, operator = left, {"": -1.0}, "*"
    if operator == "*" and set(left) == {""}:
        left, right = right, left
    if operator in ("*", "/") and set(right) == {""}:
        return {name: slope * right[""] if operator == "*" else slope / right[""] for name, slope in left.items()}
    return None


def _pattern(family: str, given: Any, labels: tuple[str, ...]) -> Pattern:
    n = len(labels)
    zeros, everything = np.zeros((n, n)), tuple(range(n))
    if given in (None, "diagonal") or n == 0:
        return Pattern(labels, zeros, tuple(Block((a,), True) for a in everything))
    if given in SHAPES:
        return Pattern(labels, zeros, (Block(everything, given == "scalar" or n == 1),))
    matrix = tuple(map(tuple, (given * np.eye(n)).tolist())) if isinstance(given, float) else given
    _require_shape(family, matrix, n, n, f"a row and a column for each of {listed(map(quoted, labels))}")
    free = np.array([[isinstance(entry, str) for entry in row] for row in matrix])
    fixed = np.array([[0.0 if isinstance(entry, str) else entry for entry in row] for row in matrix])
    if (free != free.T).any() or (fixed != fixed.T).any():
        raise InputError(f"{family} is not symmetric; make each entry below the diagonal match the one above.")
    blocks = _blocks(family, matrix, free | (fixed != 0), free)
    if np.linalg.eigvalsh(fixed)[0] < -1e-12 * np.abs(fixed).max():
        raise InputError(f"The numbers in {family} imply a negative variance; make it positive semi-definite.")
    return Pattern(labels, fixed, blocks)


def _blocks(family: str, matrix: Matrix, linked: Any, free: Any) -> tuple[Block, ...]:
    """A name repeated on the diagonal is one variance; `free` never ties entries together."""
    names = [entry for a, row in enumerate(matrix) for entry in row[a:] if isinstance(entry, str) and entry != _FREE]
    if wrong := next((name for name in names if not name.isidentifier()), None):
        raise InputError(f"The entry {quoted(wrong)} of {family} cannot be read; use a number, a name or {_FREE}.")
    count, component = connected_components(linked)
    blocks: dict[object, Block] = {}
    for members in (tuple(np.flatnonzero(component == c).tolist()) for c in range(count)):
        inside, first = free[np.ix_(members, members)], matrix[members[0]][members[0]]
        tied = any(names.count(str(matrix[a][b])) > 1 for a in members for b in members)
        if inside.any() and (not inside.all() or (tied and len(members) > 1)):
            raise InputError(
                f"{family} has correlated rows with a fixed or repeated entry among them; within each set of "
                "correlated rows, make every entry free or every entry a number."
            )
        if inside.any():
            key = first if tied else members
            blocks[key] = Block((*blocks[key].members, *members) if key in blocks else members, len(members) == 1)
    return tuple(blocks.values())
