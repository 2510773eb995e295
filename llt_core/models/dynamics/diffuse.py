"""The terms that remain when each subject's starting level is free: only change within subjects can be explained."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from llt_core.arrays import Floats, inverse_of_triangle
from llt_core.data.cohorts.design import Design
from llt_core.data.formulas.encoding import Encoder
from llt_core.wording.basics import listed, quoted

INCOMPARABLE = (
    "With free starting levels the likelihood is that of the changes between visits and not of the scores, "
    "so it cannot be compared with other fits; use estimated starting levels to compare models."
)
_MEANS = (
    "Starting levels are free, so this fit says nothing of differences in level: every mean path is drawn from the "
    "cohort's average first score, and its band shows only the uncertainty in change."
)
_DEPENDENT = 1e-9  # of a term's change
_ROUNDING = 1e-13  # of a term's size


@dataclass(frozen=True, eq=False)
class _Recombined(Encoder):
    whole: Encoder
    transform: Floats

    def matrix(self, frame: pd.DataFrame) -> Floats:
        return self.whole.matrix(frame) @ self.transform


def without_constant_terms(design: Design) -> Design:
    """Each term kept is measured from its average at the first visit, which no coefficient depends on."""
    encoder, visits = design.encoder, design.visits
    matrix = encoder.matrix(design.frame)
    first = matrix[visits.first]
    kept, constant = _split(matrix - first[visits.owner], np.linalg.norm(matrix, axis=0))
    transform = np.eye(len(design.terms))[:, kept] - constant @ _solve(first @ constant, first[:, kept])
    parts = tuple(encoder.parts[index] for index in kept)
    reduced = _Recombined(encoder.formula, encoder.levels, parts, encoder.bases, encoder, transform)
    dropped = [term for term in design.terms if term not in reduced.names]
    return replace(_rebased(design, transform), encoder=reduced, notes=(*design.notes, *_dropped(dropped), _MEANS))


def _split(changes: Floats, sizes: Floats) -> tuple[list[int], Floats]:
    """The columns that change in a new way, and for each of the others a combination that never changes."""
    triangle, identity = np.linalg.qr(changes).R, np.eye(len(sizes))
    kept: list[int] = []
    constant = np.zeros((len(sizes), 0))
    for index, column in enumerate(triangle.T):
        weights = _solve(triangle[:, kept], column[:, None])[:, 0]
        new = np.linalg.norm(column - triangle[:, kept] @ weights)
        if new > _DEPENDENT * np.linalg.norm(column) + _ROUNDING * sizes[index]:
            kept.append(index)
        else:
            constant = np.column_stack([constant, identity[index] - identity[:, kept] @ weights])
    return kept, constant


def _solve(matrix: Floats, targets: Floats) -> Floats:
    """Least squares by QR, which unlike lstsq does not mistake a column in small units for zero."""
    orthonormal, triangle = np.linalg.qr(matrix)
    return linalg.solve_triangular(triangle, orthonormal.T @ targets)


def _rebased(design: Design, transform: Floats) -> Design:
    """The basis of X @ `transform`, and its least squares fit within subjects, which no starting level can sway."""
    rotation, triangle = np.linalg.qr(linalg.solve_triangular(design.to_terms, transform))
    to_terms, basis = inverse_of_triangle(triangle), design.visits.basis @ rotation
    within = design.visits.within_subjects(np.column_stack([basis, design.observed]))
    projection = _solve(within[:, :-1], within[:, -1:])[:, 0]
    baseline = basis @ projection
    visits = replace(design.visits, baseline=baseline, columns=np.column_stack([basis, design.observed - baseline]))
    return replace(design, visits=visits, least_squares=to_terms @ projection, to_terms=to_terms)


def _dropped(terms: list[str]) -> tuple[str, ...]:
    if not terms:
        return ()
    return (
        f"Left out {listed(map(quoted, terms))}: with free starting levels, a term drops out if it is constant within "
        "each subject or changes only in step with earlier terms.",
    )
