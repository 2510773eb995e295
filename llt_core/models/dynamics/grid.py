"""The grid of equal steps on which the MESSM's state moves. It starts at each subject's first usable visit."""

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.replicates import copied, pairs_of_rows
from llt_core.data.cohorts.visits import Visits
from llt_core.errors import InputError
from llt_core.wording.basics import counted, number, quoted

_FINEST = 12  # steps to a typical gap, by default
_SMALL_MOVE = 0.1  # root mean square, in typical gaps
_ON_GRID = 1e-3  # in steps: times are often stored rounded
_MOST_STEPS = 100_000


def cells(elapsed: Floats, step: float) -> Floats:
    # A visit exactly between two points goes to the later one, whatever rounding time's unit has caused.
    return np.floor(elapsed / step + 0.5 + 1e-6)


def steps_between(visits: Visits, step: float) -> Ints:
    return visits.since_previous(cells(visits.elapsed, step)).astype(np.int64)


def default_step(design: Design) -> float:
    """The data's own step, or else the typical gap over the least whole number that moves visits little."""
    visits = design.visits
    shortest, finest = visits.gaps[visits.gaps > 0].min(), visits.typical_gap / _FINEST
    for step in shortest / np.arange(1, int(shortest / finest + 1e-6) + 1):
        counts = cells(visits.elapsed, step)
        fitted = float(counts @ visits.elapsed / (counts @ counts))
        if np.abs(_moves(visits, fitted)).max() < _ON_GRID * fitted:
            return fitted
    later = _later_visits(visits)
    for parts in range(1, _FINEST + 1):
        step = visits.typical_gap / parts
        small = np.sqrt(np.mean(_moves(visits, step)[later] ** 2)) < _SMALL_MOVE * visits.typical_gap
        copies = any(_merges_only_copies(own, step) for own in design.by_outcome)
        if small and len(_merged(visits, step)) <= 0.02 * len(later) and not copies:
            break
    return step


def check_step(design: Design, step: float) -> None:
    visits, name = design.visits, quoted(design.cohort.time)
    advice = f"use one near the usual gap of {number(visits.typical_gap)}, or leave it unset"
    longest = cells(visits.elapsed, step).max()
    if longest > _MOST_STEPS:
        raise InputError(f"A step of {number(step)} cuts {name} into {longest:,.0f} steps, too many to fit; {advice}.")
    if longest == 0:
        raise InputError(f"A step of {number(step)} puts all of each subject's visits at one point; {advice}.")
    for own in design.by_outcome:
        if _merges_only_copies(own, step):
            raise InputError(
                f"A step of {number(step)} merges visits with identical scores "
                f"({pairs_of_rows(own, _merged(own.visits, step))}), which would make them look free of noise; "
                "use a smaller step."
            )


def lies_on_grid(visits: Visits, step: float) -> bool:
    return bool(np.abs(_moves(visits, step)).max() < _ON_GRID * step)


def describe(design: Design, step: float) -> str:
    visits = design.visits
    moves, merged = np.abs(_moves(visits, step)[_later_visits(visits)]), _merged(visits, step)
    opening = f"The state moves in steps of {number(step, 4)} in {quoted(design.cohort.time)}"
    if lies_on_grid(visits, step):
        return f"{opening}, and every visit lies on that grid."
    sharing = f"; {counted(len(merged), 'visit')} then shared a point with the one before" if len(merged) else ""
    moved = f"by {number(moves.mean(), 2)} on average and at most {number(moves.max(), 2)}"
    return f"{opening}, and visits were moved to the nearest point {moved}{sharing}."


def _later_visits(visits: Visits) -> Ints:
    return visits.follows[visits.opens[visits.follows]]


def _moves(visits: Visits, step: float) -> Floats:
    return cells(visits.elapsed, step) * step - visits.elapsed


def _merged(visits: Visits, step: float) -> Ints:
    return np.flatnonzero((visits.gaps > 0) & (steps_between(visits, step) == 0))


def _merges_only_copies(design: Design, step: float) -> bool:
    visits = design.visits
    sharing = visits.follows[steps_between(visits, step)[visits.follows] == 0]
    return 0 < len(sharing) == len(copied(design, sharing))
