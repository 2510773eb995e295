"""From a formula's terms to the columns of a design matrix, for the fitted visits and for new ones."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.expression import Factor, evaluate
from llt_core.data.formula import Formula
from llt_core.errors import InputError
from llt_core.wording import named_rows, quoted

MOST_COLUMNS = 500
MOST_CELLS = 250_000_000
_MOST_GROUPS = 200
_MOST_GROUPS_IN_A_TERM = 6  # formulaic's search for a full-rank coding doubles with each one


class Part(NamedTuple):
    """A factor's share in one design column."""

    factor: Factor
    level: str | None = None  # the group, or the number of a spline's piece
    reference: str | None = None  # the group that `level` is set against

    @property
    def name(self) -> str:
        contrast = "" if self.reference is None else "T."
        return self.factor.label + ("" if self.level is None else f"[{contrast}{self.level}]")


@dataclass(frozen=True, eq=False)
class Encoder:
    """Remembers the groups, knots and centres of the fitted visits."""

    formula: Formula
    levels: dict[Factor, pd.Index]
    parts: tuple[tuple[Part, ...], ...]  # one entry for each design column
    specification: Any

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(":".join(part.name for part in parts) or "Intercept" for parts in self.parts)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        values = {factor: values_of(factor, frame) for factor in self.formula.factors}
        return _as_array(self.specification.get_model_matrix(_stand_ins(values, self.levels, len(frame))), len(frame))


def encode(formula: Formula, frame: pd.DataFrame) -> tuple[Encoder, Floats]:
    """`frame` has no missing values, and holds floats and categoricals."""
    values = {factor: values_of(factor, frame) for factor in formula.factors}
    levels = {factor: _levels(factor, column) for factor, column in values.items() if _is_groups(factor, column)}
    _check_size(formula, levels, len(frame))
    codes = {factor: _code(factor, f"x{index}", values[factor]) for index, factor in enumerate(values)}
    terms = ["1" if formula.intercept else "0", *(":".join(codes[factor] for factor in term) for term in formula.terms)]
    stand_ins = _stand_ins(values, levels, len(frame))
    matrix = formulaic.model_matrix(" + ".join(terms), stand_ins, output="numpy", na_action="ignore", context={})
    parts = tuple(_parts(name, formula.factors, levels) for name in matrix.model_spec.column_names)
    return Encoder(formula, levels, parts, matrix.model_spec), _as_array(matrix, len(frame))


def values_of(factor: Factor, frame: pd.DataFrame) -> pd.Series:
    grouped = [name for name in factor.columns if isinstance(frame[name].dtype, pd.CategoricalDtype)]
    if grouped and factor.plain_column is not None:
        return frame[factor.plain_column]
    if grouped:
        raise InputError(f"{quoted(grouped[0])} holds groups, so {quoted(factor.label)} has no value; use it as it is.")
    values = evaluate(factor.expression, {name: frame[name].to_numpy() for name in factor.columns})
    if not np.isfinite(values).all():
        rows = named_rows(frame.index[~np.isfinite(values)].unique() + 1)
        raise InputError(
            f"{quoted(factor.label)} is infinite or undefined in {rows}; "
            "correct or leave out those values, or shift them first, as in log(x + 1)."
        )
    return pd.Series(values, index=frame.index)


def _is_groups(factor: Factor, values: pd.Series) -> bool:
    return factor.encoding == "C" or isinstance(values.dtype, pd.CategoricalDtype)


def _levels(factor: Factor, values: pd.Series) -> pd.Index:
    levels = pd.Categorical(values).remove_unused_categories().categories
    if len(levels) == 1:
        raise InputError(f"{quoted(factor.label)} has only one group among the usable rows; remove it from the terms.")
    if len(levels) > _MOST_GROUPS:
        raise InputError(
            f"{quoted(factor.label)} has {len(levels):,} different values, too many for groups "
            f"(the limit is {_MOST_GROUPS}); remove it from the terms, or merge its values."
        )
    return levels


def _check_size(formula: Formula, levels: dict[Factor, pd.Index], rows: int) -> None:
    if any(sum(factor in levels for factor in term) > _MOST_GROUPS_IN_A_TERM for term in formula.terms):
        raise InputError(f"A term crosses more than {_MOST_GROUPS_IN_A_TERM} sets of groups; use fewer interactions.")
    columns = sum(math.prod(len(levels[f]) if f in levels else f.size for f in term) for term in formula.terms)
    if columns > MOST_COLUMNS or columns * rows > MOST_CELLS:
        most = min(MOST_COLUMNS, MOST_CELLS // rows)
        raise InputError(
            f"The terms make up to {columns:,} coefficients, and the limit for this cohort is {most}; "
            "use fewer groups or interactions."
        )


def _code(factor: Factor, name: str, values: pd.Series) -> str:
    """What formulaic evaluates: our own names and numbers only."""
    if factor.encoding in (None, "C"):
        return name
    if values.nunique() <= factor.size:
        raise InputError(f"{quoted(factor.label)} needs more different values than the data have; make it simpler.")
    if factor.encoding == "poly":
        return f"poly({name}, degree={factor.size})"
    if factor.encoding == "bs":
        return f"bs({name}, df={factor.size}, extrapolation='extend')"
    if factor.encoding in ("ns", "cr"):
        return f"cr({name}, knots={_knots(values, factor.size)}, constraints='center')"
    return f"{factor.encoding}({name})"


def _knots(values: pd.Series, size: int) -> list[float]:
    """R's inner knots, at the quantiles; those of the distinct values where ties would merge them."""
    shares = np.linspace(0, 1, size + 1)
    knots = np.quantile(values, shares)
    return (knots if (np.diff(knots) > 0).all() else np.quantile(values.unique(), shares))[1:-1].tolist()


def _stand_ins(values: dict[Factor, pd.Series], levels: dict[Factor, pd.Index], rows: int) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for index, (factor, column) in enumerate(values.items()):
        if factor not in levels:
            columns[f"x{index}"] = column.to_numpy()
            continue
        codes = levels[factor].get_indexer(column)
        if (codes < 0).any():
            raise InputError(
                f"{quoted(factor.label)} has no estimate for {quoted(column[codes < 0].iloc[0])}, which the cohort "
                "does not contain; to predict new values, use the column as a number."
            )
        columns[f"x{index}"] = pd.Categorical.from_codes(codes, range(len(levels[factor])))
    return pd.DataFrame(columns, index=range(rows))


def _parts(name: str, factors: tuple[Factor, ...], levels: dict[Factor, pd.Index]) -> tuple[Part, ...]:
    parts = []
    for piece in [] if name == "Intercept" else name.split(":"):
        factor = factors[int(re.findall(r"\bx(\d+)", piece)[0])]
        suffix = re.search(r"\[(T\.)?(\d+)\]$", piece)
        if suffix and factor in levels:
            reference = level_name(levels[factor][0]) if suffix[1] else None
            parts.append(Part(factor, level_name(levels[factor][int(suffix[2])]), reference))
        else:
            parts.append(Part(factor, suffix[2] if suffix else None))
    return tuple(parts)


def level_name(level: object) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def _as_array(matrix: Any, rows: int) -> Floats:
    return np.asarray(matrix, dtype=np.float64).reshape(rows, len(matrix.model_spec.column_names))
