"""The same maximum for a large cohort, from a dozen passes over the design in place of hundreds.

With β held fixed, the likelihood needs only the residual column. What that leaves out, β's own shift and REML's
determinant, does not grow with the cohort and is smooth, so one linear correction covers the last short step. The
answer is accepted only if the whole likelihood confirms it.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from llt_core.arrays import Floats
from llt_core.inference.optimise import Objective, Optimum, descend, inverse_root, minimise
from llt_core.models.gaussian.filter import Filter

if TYPE_CHECKING:
    from llt_core.models.gaussian.process import GaussianProcess

SUBJECTS_A_TERM = 300  # the curvature that is left out is then below 1% of the whole
_SCOUTS = 600  # subjects on which the starts are tried
_STEP = 1e-6


def large_optimum(process: "GaussianProcess", restricted: bool) -> tuple[Optimum | None, list[Floats]]:
    """The optimum if it is confirmed, and in any case the starts from which the general search would be short."""
    whole, few = (
        process.objective(restricted),
        _given(process, process.filter.thinned(_SCOUTS), np.zeros(process.n_linear)),
    )
    root = np.eye(len(process.space)) / math.sqrt(few.size)
    peaks = sorted((descend(few, start, root, 2e-2) for start in process.starts()), key=lambda peak: peak[1])
    starts = [x for at, (x, value) in enumerate(peaks) if not at or 0.05 < value - peaks[at - 1][1] < 10]
    if process.regression(starts[0])[0] is None:
        return None, process.starts()
    everyone = _given(process, process.filter, process.member_given(starts[0]).linear)
    roots = [inverse_root(few.hessian(x) * everyone.size / few.size, everyone.size / 1000) for x in starts]
    near = min((descend(everyone, *pair, 5e-2) for pair in zip(starts, roots, strict=True)), key=lambda peak: peak[1])[
        0
    ]
    near = process.space.folded(near)
    if process.regression(near)[0] is None:
        return None, process.starts()
    corrected = _corrected(whole, _given(process, process.filter, process.member_given(near).linear), near)
    found = minimise(corrected, process.space, [near], roots[0])
    value = whole.value(found.x)
    confirmed = found.converged and abs(value - found.value) < 1e-5 and not process.space.at_edge(found.x)
    return Optimum(found.x, value, found.hessian, True) if confirmed else None, [near]


def _given(process: "GaussianProcess", cohort: Filter, linear: Floats) -> Objective:
    residual = cohort.given(linear)

    def value(x: Floats) -> float:
        squares, log_det = residual.products(process.values_at(x))
        return (log_det + squares[0, 0]) / 2

    return Objective(value, len(cohort.gaps))


def _corrected(whole: Objective, part: Objective, near: Floats) -> Objective:
    offset, *moved = (whole.value(x) - part.value(x) for x in near + _STEP * np.eye(len(near) + 1, len(near), -1))
    slope = (np.array(moved) - offset) / _STEP
    return Objective(lambda x: part.value(x) + offset + slope @ (x - near), part.size)
