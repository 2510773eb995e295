"""Data that no model can be fitted to, each refused with its cause and remedy."""

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints, inverse_of_triangle
from llt_core.data.cohort import Cohort
from llt_core.data.encoding import Encoder
from llt_core.data.formula import Formula
from llt_core.data.visits import Visits
from llt_core.errors import InputError
from llt_core.wording import listed, number, quoted

_EXACT = 1e-11  # what rounding leaves of an exact dependence, as a share of a column's length
_UP_TO_ROUNDING = 1e-7  # eigenvalues of the covariates' correlation matrix
_NEARLY = 2e-3


def require_repeated_visits(cohort: Cohort, formula: Formula, codes: Ints, times: Floats) -> None:
    if not ((np.diff(codes) == 0) & (np.diff(times) > 0)).any():
        raise InputError(
            f"Each subject has only one visit with a usable {quoted(formula.outcome.label)}, so no change can be "
            f"estimated; check that {quoted(cohort.subject)} identifies people and {quoted(cohort.time)} their "
            "visits, or reshape a wide file to one row for each visit."
        )
    if codes[0] == codes[-1]:
        raise InputError(
            f"Only one subject has usable visits, and these models need at least two; "
            f"check that {quoted(cohort.subject)} identifies people."
        )


def require_varying_outcome(formula: Formula, observed: Floats) -> None:
    if np.ptp(observed) <= 1e-14 * abs(observed[0]):
        raise InputError(
            f"The outcome {quoted(formula.outcome.label)} is constant (always {number(observed[0])}), "
            "so there is nothing to model; choose a score that varies."
        )


def require_more_rows_than_terms(rows: int, terms: int) -> None:
    if rows < terms + 2:
        raise InputError(f"There are {rows} usable rows for {terms} coefficients; use fewer terms or more data.")


def require_independent_terms(triangle: Floats, names: tuple[str, ...]) -> None:
    """`triangle` is the R of the design matrix's QR factorisation."""
    lengths = np.linalg.norm(triangle, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= _EXACT * lengths)
    if not dependent.size:
        return
    column = dependent[0]
    weights = linalg.solve_triangular(triangle[:column, :column], triangle[:column, column])
    involved = np.flatnonzero(np.abs(weights) * lengths[:column] > 1e-7 * lengths[column])
    partners = [names[index] for index in involved if names[index] != "Intercept"]
    if not partners:
        raise InputError(f"The term {quoted(names[column])} is the same in every usable row; remove it.")
    raise _redundant([*partners, names[column]])


def overlapping_covariates(encoder: Encoder, to_terms: Floats) -> tuple[str, ...]:
    """Age, age at entry and time are redundant in any real file, though rounding hides it from a test of rank."""
    plain = [
        index
        for index, parts in enumerate(encoder.parts)
        if len(parts) == 1 and parts[0].factor.plain_column and parts[0].level is None
    ]
    if len(plain) < 2 or not encoder.formula.intercept:
        return ()
    centred = inverse_of_triangle(to_terms)[1:, plain]  # on the basis, less the intercept
    centred /= np.linalg.norm(centred, axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    names = [encoder.names[index] for index, weight in zip(plain, vectors[:, 0], strict=True) if abs(weight) > 0.02]
    if values[0] < _UP_TO_ROUNDING:
        raise _redundant(names)
    if values[0] < _NEARLY:
        terms = listed(map(quoted, names))
        return (f"The terms {terms} are nearly redundant, so their separate effects mean little; remove one of them.",)
    return ()


def require_unexplained_change(formula: Formula, visits: Visits, observed: Floats) -> None:
    """With nothing left over within subjects, the likelihood has no maximum."""
    outcome = quoted(formula.outcome.label)
    if not visits.since_previous(observed).any():
        raise InputError(f"The outcome {outcome} never changes within a subject; choose a score taken at each visit.")
    least = 1e-14 * np.sum(visits.within_subjects(observed[:, None]) ** 2)
    if all(_left_over(part) <= least for part in visits.sample_then_all()):
        raise InputError(
            f"The terms account exactly for every change in {outcome}, which leaves nothing to estimate the "
            "variances from; choose a measured score, use fewer terms, or add repeat visits."
        )


def _left_over(visits: Visits) -> float:
    within = visits.within_subjects(visits.columns)
    products = within.T @ within
    slopes = np.linalg.pinv(products[:-1, :-1], rcond=1e-13, hermitian=True) @ products[:-1, -1]
    return float(np.sum((within[:, -1] - within[:, :-1] @ slopes) ** 2))


def _redundant(names: list[str]) -> InputError:
    return InputError(
        f"The terms {listed(map(quoted, names))} are redundant, as one can be computed from the rest; remove one."
    )
