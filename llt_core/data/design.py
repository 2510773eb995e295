"""A cohort and a formula, checked once and turned into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from llt_core.arrays import Floats, Ints, inverse_of_triangle
from llt_core.data import checks
from llt_core.data.cohort import Cohort, require_cohort
from llt_core.data.encoding import Encoder, encode, values_of
from llt_core.data.formula import Formula
from llt_core.data.retest import RETEST
from llt_core.data.usable import usable_rows
from llt_core.data.visits import Visits, starts_of
from llt_core.errors import InputError

_CLOCK_FIT = 0.9  # whole years of age, recorded at yearly visits, still pass


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrix X is held as an orthogonal basis, so that no result depends on the terms' units or origins.

    X @ `to_terms` is the basis, and the coefficients are β = `least_squares` + `to_terms` @ γ.
    """

    cohort: Cohort
    encoder: Encoder
    frame: pd.DataFrame  # the columns in use, one row for each row of `visits`
    subjects: pd.Index
    observed: Floats
    visits: Visits
    least_squares: Floats
    to_terms: Floats
    notes: tuple[str, ...]

    @property
    def formula(self) -> Formula:
        return self.encoder.formula

    @property
    def terms(self) -> tuple[str, ...]:
        return self.encoder.names

    @property
    def by_outcome(self) -> tuple["Design", ...]:
        return (self,)

    @property
    def row_numbers(self) -> Ints:
        return self.frame.index.to_numpy(np.int64) + 1

    @property
    def has_constant(self) -> bool:
        """Whether the terms include an intercept, or add up to one."""
        return bool(np.sum(self.visits.basis.mean(axis=0) ** 2) > 1 - 1e-9)

    @cached_property
    def clocks(self) -> dict[str, float]:
        """The covariates that advance with time, such as age, and their rates."""
        names = [name for name in self.formula.covariates if self.frame[name].dtype == np.float64 and name != RETEST]
        time, *others = self.visits.within_subjects(self.frame[[self.cohort.time, *names]].to_numpy()).T
        return {
            name: float(time @ values / (time @ time))
            for name, values in zip(names, others, strict=True)
            if (time @ values) ** 2 > _CLOCK_FIT * (time @ time) * (values @ values)
        }

    def matrix_at(self, rows: Ints, times: Floats, changes: Mapping[str, Any] | None = None) -> Floats:
        """X for these rows, given `changes`, moved to other times: clocks advance and other covariates stay."""
        frame = self.frame.iloc[rows].copy()
        if RETEST in frame:
            frame[RETEST] = np.where(times > self.visits.times[rows], 1.0, frame[RETEST])
        for name, value in (changes or {}).items():
            frame[name] = pd.Series(value, frame.index, frame[name].dtype)
        for name, rate in self.clocks.items():
            frame[name] += rate * (times - self.visits.times[rows])
        frame[self.cohort.time] = times
        return self.encoder.matrix(frame)

    def future(self, subjects: Ints, ahead: Floats) -> Visits:
        """Unscored visits at each of the times `ahead` after these subjects' last."""
        rows = np.repeat(self.visits.last[subjects], len(ahead))
        times = self.visits.times[rows] + np.tile(ahead, len(subjects))
        return self.unscored(rows, times, np.full(len(subjects), len(ahead)))

    def unscored(self, rows: Ints, times: Floats, counts: Ints) -> Visits:
        """Visits at `times` with the covariates of `rows`; `counts` says how many belong to each subject."""
        matrix = self.matrix_at(rows, times) if len(rows) else np.empty((0, len(self.terms)))
        columns = np.column_stack([matrix @ self.to_terms, np.full(len(rows), np.nan)])
        return Visits(starts_of(counts), times, matrix @ self.least_squares, columns)


def build_design(cohort: Cohort, formula: Formula, repeated: bool = True) -> Design:
    """`repeated` is whether the model needs several subjects who each change."""
    require_cohort(cohort)
    if formula.others:
        raise InputError("This takes one outcome at a time; put only one before the ~.")
    formula = checks.without_subject_terms(cohort, formula)
    frame, codes, notes = usable_rows(cohort, formula)
    starts = np.append(np.flatnonzero(np.diff(codes, prepend=-1)), len(codes))
    times, observed = frame[cohort.time].to_numpy(), values_of(formula.outcome, frame).to_numpy()
    if repeated:
        checks.require_repeated_visits(cohort, formula, codes, times)
    checks.require_varying_outcome(formula, observed)
    encoder, matrix = encode(formula, frame)
    checks.require_filled_cells(encoder, frame)
    columns, least_squares, to_terms = orthogonalised(matrix, observed, encoder.names)
    visits = Visits(starts, times, observed - columns[:, -1], columns)
    if repeated:
        checks.require_unexplained_change(formula, visits, observed)
    notes += checks.overlapping_covariates(encoder, to_terms) + checks.nested_in_numbers(encoder)
    subjects = cohort.subjects[codes[visits.first]]
    return Design(cohort, encoder, frame, subjects, observed, visits, least_squares, to_terms, notes)


def orthogonalised(matrix: Floats, observed: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
    """X = QR with R's diagonal positive, which makes the basis unique. `matrix` is overwritten."""
    rows, terms = matrix.shape
    checks.require_more_rows_than_terms(rows, terms)
    if (triangle := _triangle_if_well_conditioned(matrix)) is None:
        matrix, triangle = linalg.qr(matrix, overwrite_a=True, mode="economic", check_finite=False)
        checks.require_independent_terms(triangle, names)
        to_orthonormal = np.diag(np.sign(triangle.diagonal()))
        inverse = inverse_of_triangle(to_orthonormal @ triangle)
    else:
        inverse = to_orthonormal = inverse_of_triangle(triangle)
    projection = (observed @ matrix) @ to_orthonormal
    columns = matrix @ np.column_stack([to_orthonormal * np.sqrt(rows), -to_orthonormal @ projection])
    columns[:, -1] += observed
    return columns, inverse @ projection, inverse * np.sqrt(rows)


def _triangle_if_well_conditioned(matrix: Floats) -> Floats | None:
    """From X'X, which is several times quicker than Householder's method but squares the condition number."""
    with np.errstate(all="ignore"):
        products = matrix.T @ matrix
        scaled = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    usable = matrix.size and np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-4
    return linalg.cholesky(products) if usable else None
