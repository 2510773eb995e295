"""Two scores that measure one state: replicates where a model has noise, and a fault where it has none."""

from dataclasses import replace

import numpy as np

from llt_core.arrays import Ints
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.usable import mixtures_among
from llt_core.errors import CopiedRowsError, InputError
from llt_core.wording.basics import counted, named_rows, quoted


def with_replicates(design: Design, has_noise: bool) -> Design:
    """Add notes on scores that share a time, and refuse those that cannot be fitted."""
    visits = design.visits
    repeats = visits.follows[visits.gaps[visits.follows] == 0]
    if not repeats.size:
        return design
    copies = copied(design, repeats)
    if copies.size == repeats.size or not has_noise:
        # The remedies below would hide the real fault, where there is one.
        rows = design.cohort.table.index.get_indexer(design.frame.index)
        if mixtures := mixtures_among(design.cohort, design.formula, design.frame, visits.owner, rows):
            raise InputError(mixtures[0].warning)
    if copies.size == repeats.size:
        raise CopiedRowsError(
            f"Some visits are exact copies ({pairs_of_rows(design, copies)}), which would make the scores look free "
            f"of noise; remove the {counted(copies.size, 'extra row')} and fit again.",
            tuple(sorted(design.row_numbers[copies].tolist())),
        )
    if not has_noise:
        raise InputError(
            f"Some subjects have two scores at one {quoted(design.cohort.time)} ({pairs_of_rows(design, repeats)}), "
            "which a model without measurement noise cannot explain; add measurement noise, or keep one of each."
        )
    notes = [f"Scores at one time are taken as repeat measurements of one level ({pairs_of_rows(design, repeats)})."]
    if copies.size:
        notes.append(f"Check for copied rows, as some repeats are identical ({pairs_of_rows(design, copies)}).")
    return replace(design, notes=(*design.notes, *notes))


def copied(design: Design, rows: Ints) -> Ints:
    """Those of `rows` whose score and terms equal the row before."""
    columns = design.visits.columns
    same_terms = np.isclose(columns[rows, :-1], columns[rows - 1, :-1], rtol=0, atol=1e-9).all(axis=1)
    return rows[same_terms & (design.observed[rows] == design.observed[rows - 1])]


def pairs_of_rows(design: Design, rows: Ints) -> str:
    numbers = design.row_numbers
    shown = "; ".join(named_rows([numbers[row - 1], numbers[row]]) for row in rows[:3])
    return f"{shown}; {counted(len(rows) - 3, 'more pair')}" if len(rows) > 3 else shown
