"""A design for several outcomes: one for each, stacked so that every row is one score.

Each outcome has its own coefficients and keeps every score that it would have alone, so a visit may lack a test.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.design import Design, build_design
from llt_core.data.cohorts.visits import Visits, starts_of
from llt_core.data.formulas.formula import Formula
from llt_core.errors import InputError
from llt_core.wording.basics import quoted


@dataclass(frozen=True, eq=False)
class StackedDesign(Design):
    """Rows are sorted by subject, time, visit and outcome. `encoder` is the first outcome's."""

    designs: tuple[Design, ...]
    own_rows: Ints  # each row's place in its outcome's design

    @property
    def by_outcome(self) -> tuple[Design, ...]:
        return self.designs

    @property
    def formula(self) -> Formula:
        return replace(self.encoder.formula, others=tuple(design.formula.outcome for design in self.designs[1:]))

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"{d.formula.outcome.label} ~ {term}" for d in self.designs for term in d.terms)

    @property
    def has_constant(self) -> bool:
        return all(design.has_constant for design in self.designs)

    def columns_of(self, outcome: int) -> slice:
        return slice(*starts_of(np.array([len(design.terms) for design in self.designs]))[outcome : outcome + 2])

    def matrix_at(self, rows: Ints, times: Floats, changes: Mapping[str, Any] | None = None) -> Floats:
        matrix = np.zeros((len(rows), len(self.terms)))
        for outcome, design in enumerate(self.designs):
            if (own := self.visits.outcome[rows] == outcome).any():
                matrix[own, self.columns_of(outcome)] = design.matrix_at(self.own_rows[rows[own]], times[own], changes)
        return matrix

    def unscored(self, rows: Ints, times: Floats, counts: Ints) -> Visits:
        """Each of `rows` stands for a visit with every outcome, whose covariates come from its latest score."""
        visits, p = self.visits, len(self.designs)
        sources = np.column_stack([self._latest(outcome)[rows] for outcome in range(p)]).ravel()
        outcome, times = np.tile(np.arange(p), len(rows)), np.repeat(times, p)
        owner, known = np.repeat(np.arange(len(counts)), counts * p), sources >= 0
        if visits.basis.size and not known.all():  # no covariates are known for an outcome that was never scored
            sources, outcome, times, owner = sources[known], outcome[known], times[known], owner[known]
        visits = super().unscored(sources, times, np.bincount(owner, minlength=len(counts)))
        return replace(visits, slots=np.column_stack([outcome, np.zeros_like(outcome)]))

    def _latest(self, outcome: int) -> Ints:
        """For each row, the subject's last row of this outcome up to that visit, or else their first; −1 for none."""
        visits = self.visits
        own = pd.Series(np.where(visits.outcome == outcome, np.arange(visits.n_rows), np.nan))
        filled = own.groupby(visits.owner).ffill().groupby(visits.owner).bfill()
        return filled.fillna(-1).to_numpy(np.int64)[visits.same_time()[1]]


def design_for(cohort: Cohort, formula: Formula) -> Design:
    """For a formula with any number of outcomes."""
    if not formula.others:
        return build_design(cohort, formula)
    for term in {*formula.outcomes} & {*formula.factors}:
        raise InputError(f"{quoted(term.label)} is both an outcome and a term; remove it from one of them.")
    designs = tuple(build_design(cohort, replace(formula, outcome=outcome, others=())) for outcome in formula.outcomes)
    outcome = np.repeat(np.arange(len(designs)), [design.visits.n_rows for design in designs])
    codes = np.concatenate([cohort.subjects.get_indexer(d.subjects)[d.visits.owner] for d in designs])
    times, baseline, residual = np.hstack([(d.visits.times, d.visits.baseline, d.visits.residual) for d in designs])
    frame, observed = pd.concat([d.frame for d in designs]), np.concatenate([design.observed for design in designs])
    visit = _visit_order(frame.index.to_numpy(), outcome, residual)
    order = np.lexsort((outcome, visit, times, codes))
    present, counts = np.unique(codes, return_counts=True)
    columns = np.column_stack([linalg.block_diag(*(design.visits.basis for design in designs)), residual])
    slots = np.column_stack([outcome[order], np.diff(visit[order], prepend=-1) != 0])
    require_distinct(designs, visit, outcome, residual)
    return StackedDesign(
        cohort,
        designs[0].encoder,
        frame.iloc[order],
        cohort.subjects[present],
        observed[order],
        Visits(starts_of(counts), times[order], baseline[order], columns[order], slots),
        np.concatenate([design.least_squares for design in designs]),
        linalg.block_diag(*(design.to_terms for design in designs)),
        merged_notes(designs),
        designs,
        np.concatenate([np.arange(design.visits.n_rows) for design in designs])[order],
    )


def _wide(visit: Ints, outcome: Ints, values: Floats) -> Floats:
    wide = np.full((visit.max() + 1, outcome.max() + 1), np.nan)
    wide[visit, outcome] = values
    return wide


def _visit_order(file_rows: Ints, outcome: Ints, residual: Floats) -> Ints:
    """A number for each row of the file, by its contents, so that the file's order cannot show in any result."""
    visit = np.unique(file_rows, return_inverse=True)[1]
    return np.argsort(np.lexsort(_wide(visit, outcome, residual).T))[visit]


def require_distinct(designs: tuple[Design, ...], visit: Ints, outcome: Ints, residual: Floats) -> None:
    correlation = pd.DataFrame(_wide(visit, outcome, residual)).corr(min_periods=5).abs().to_numpy()
    for pair in np.argwhere(np.triu(correlation > 1 - 1e-10, 1)):
        first, second = (quoted(designs[index].formula.outcome.label) for index in pair)
        raise InputError(f"The outcomes {first} and {second} can be computed from each other; remove one.")


def merged_notes(designs: tuple[Design, ...]) -> tuple[str, ...]:
    common = [note for note in designs[0].notes if all(note in design.notes for design in designs)]
    own = [f"For {quoted(d.formula.outcome.label)}: {note}" for d in designs for note in d.notes if note not in common]
    return (*common, *own)
