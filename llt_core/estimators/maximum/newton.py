"""The same maximum for a large cohort, from about ten passes over the design in place of hundreds.

With β held fixed, the likelihood needs only the residual column. What that leaves out, β's own shift and REML's
determinant, does not grow with the cohort. So the residual alone leads close to the maximum and gives its curvature,
and Newton steps on the slope of the whole likelihood finish the work and confirm it.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from llt_core.arrays import Floats
from llt_core.inference.optimise import Objective, Optimum, descend, inverse_root
from llt_core.inference.parameters import Space
from llt_core.models.likelihoods.whitening import Filter

if TYPE_CHECKING:
    from llt_core.models.likelihoods.gaussian import GaussianProcess

SUBJECTS_A_TERM = 300  # the curvature that is left out is then below 1% of the whole
STEP = 1e-6  # of one-sided differences; the degrees of freedom take the same ones, and so reuse these passes
_SCOUTS = 500  # subjects on which the starts are tried
_SETTLED = 1e-7  # the gain in log-likelihood that one more step would bring
_SAME_CURVATURE = 1e-7  # a squared move, in standard errors for each row, that changes the curvature by about 0.3%


def large_optimum(process: "GaussianProcess", restricted: bool) -> tuple[Optimum | None, list[Floats]]:
    """The optimum if it is confirmed, and in any case starts for the general search."""
    near, whole = _near_optimum(process), process.objective(restricted)
    if not math.isfinite(whole.value(near)):
        return None, process.starts()
    residual = _given(process, process.filter, process.member_given(near).linear)
    hessian = residual.hessian(near)
    if not _is_interior(process.space, near, hessian):
        return None, [near, *process.starts()]
    x, bias = near, STEP * hessian.diagonal() / 2
    for _ in range(4):
        value = whole.value(x)
        slope = np.array([whole.value(moved) - value for moved in x + STEP * np.eye(len(x))]) / STEP - bias
        step = np.linalg.solve(hessian, slope)
        if slope @ step / 2 < _SETTLED:
            moved_far = (x - near) @ hessian @ (x - near) > _SAME_CURVATURE * residual.size
            return Optimum(x, value, residual.hessian(x) if moved_far else hessian, True), []
        if not slope @ step < 1:  # the curvature would not hold so far away
            break
        x = x - step
    return None, [near]


def _near_optimum(process: "GaussianProcess") -> Floats:
    """Each peak that the scouts cannot rule out is climbed on the whole cohort."""
    least_squares = np.zeros(process.n_linear)
    few, everyone = (_given(process, rows, least_squares) for rows in (process.filter.thinned(_SCOUTS), process.filter))
    first, *others = process.starts()
    found = descend(few, first, np.eye(len(first)) / math.sqrt(few.size), 0.3)
    root = inverse_root(few.hessian(found[0]), few.size / 1000)  # which also shortens the other starts' way
    peaks, tops = sorted([found, *(descend(few, start, root, 0.3) for start in others)], key=lambda peak: peak[1]), []
    for at, (x, value) in enumerate(peaks):
        if not at or (value - peaks[at - 1][1] > 0.3 and value - peaks[0][1] < 10):
            own = root if abs(value - found[1]) <= 0.3 else inverse_root(few.hessian(x), few.size / 1000)
            tops.append(descend(everyone, x, own * math.sqrt(few.size / everyone.size), 0.1))
    return process.space.folded(min(tops, key=lambda top: top[1])[0])


def _given(process: "GaussianProcess", rows: Filter, linear: Floats) -> Objective:
    residual = rows.given(linear)

    def value(x: Floats) -> float:
        squares, log_det = residual.products(process.values_at(x))
        return (log_det + squares[0, 0]) / 2

    return Objective(value, len(rows.gaps))


def _is_interior(space: Space, x: Floats, hessian: Floats) -> bool:
    """Whether every parameter is well determined, and five standard errors from the ends of its range."""
    if np.linalg.eigvalsh(hessian)[0] < 25:
        return False
    reach = 5 * np.sqrt(np.linalg.inv(hessian).diagonal())
    return space.contains(x - reach) and space.contains(x + reach)
