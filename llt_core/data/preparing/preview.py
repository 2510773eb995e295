"""What a table holds, and what a step would do to it, in a form fit to show."""

from collections.abc import Sequence

import pandas as pd

from llt_core.data.metadata.store import Facts
from llt_core.data.preparing.stacked import SpreadTests
from llt_core.data.preparing.step import Step, labels_in
from llt_core.data.preparing.wide import WideToLong
from llt_core.wording.basics import counted, listed, written

_ROWS = 8
_COLUMNS = 12


def preview(step: Step, before: pd.DataFrame, beside: Sequence[str] = ()) -> tuple[str, pd.DataFrame]:
    """A sentence and a few telling rows. `beside` names columns that say whose rows they are."""
    after = step.apply(before)
    new = [name for name in after.columns if name not in before.columns]
    if isinstance(step, WideToLong | SpreadTests):
        if isinstance(step, WideToLong):
            shown = [step.subject_in(before), step.time, *step.measures]
        else:
            shown = [step.subject, step.time, *new[:_COLUMNS]]
        return f"{counted(len(before), 'row')} become {len(after):,}, starting with these.", after[shown].head(_ROWS)
    if len(after) < len(before):
        gone = before.drop(index=after.index)
        return f"{counted(len(gone), 'row')} of {len(before):,} would go, starting with these.", gone.head(_ROWS)
    beside = [name for name in beside if name in before.columns]
    if new:
        filled = f"The new column has a value in {after[new[0]].count():,} of {counted(len(after), 'row')}."
        return filled, after[[*beside, *new]].head(_ROWS)
    return _changed_cells(before, after, beside)


def describe_columns(table: pd.DataFrame) -> pd.DataFrame:
    facts, rows = Facts.of(table), []
    for name, column in table.items():
        codes = "; ".join(f"{written(code)} = {label}" for label, code in facts.value_labels.get(name, {}).items())
        kind, values = _contents(column.dropna())
        rows.append((name, facts.labels.get(name), kind, values, len(table) - column.count(), codes or None))
    described = pd.DataFrame(rows, columns=["Column", "Label", "Holds", "Values", "Blanks", "Value labels"])
    return described.dropna(axis="columns", how="all")


def _changed_cells(before: pd.DataFrame, after: pd.DataFrame, beside: list[str]) -> tuple[str, pd.DataFrame]:
    count = 0
    examples: list[pd.DataFrame] = []
    for name in (name for name in after.columns if not after[name].equals(before[name])):
        cells = pd.DataFrame({"Before": labels_in(before[name]), "After": labels_in(after[name])})
        changed = cells[cells["Before"].fillna("") != cells["After"].fillna("")]
        count += len(changed)
        if len(examples) < _COLUMNS and not changed.empty:
            some = changed.drop_duplicates().head(_ROWS)
            examples.append(some.assign(Column=name, Row=some.index + 1)[["Row", "Column", "Before", "After"]])
    if not examples:
        return "No value would change.", after[beside].head(0)
    return f"{counted(count, 'value')} would change, such as these.", pd.concat(examples).head(_ROWS)


def _contents(filled: pd.Series) -> tuple[str, str]:
    if filled.empty:
        return "Nothing", ""
    if filled.dtype.kind == "M":
        return "Dates", f"{filled.min():%Y-%m-%d} to {filled.max():%Y-%m-%d}"
    if filled.dtype.kind in "fiu":
        return "Numbers", f"{filled.min():.10g} to {filled.max():.10g}"
    if isinstance(filled.dtype, pd.CategoricalDtype):
        return "Groups", listed(filled.cat.categories)
    return "Text", listed(filled.drop_duplicates().astype("str").str.slice(0, 40))
