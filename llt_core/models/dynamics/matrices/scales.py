"""The sizes that the data suggest for a general MESSM's parameters, which set its coordinates, starts and priors."""

from typing import Any, NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.design import Design
from llt_core.inference.parameters import Location
from llt_core.inference.priors import Normal
from llt_core.models.dynamics import grid
from llt_core.models.dynamics.base import COEFFICIENT_PRIOR_SD, VARIANCE_PRIOR_SCALE
from llt_core.models.dynamics.matrices.coordinates import Coordinates, lay_out
from llt_core.models.dynamics.matrices.structure import Structure


class Scales(NamedTuple):
    coordinates: Coordinates
    theta_units: Floats  # of θ's coordinates
    guesses: Floats  # (starts, r): values of θ to search from
    linear_prior_sds: Floats


def scales_of(design: Design, structure: Structure, step: float, initial_mean: tuple[float, ...] | None) -> Scales:
    """The scalar model's choices, made for each outcome and carried to the states through G and F."""
    steps = grid.steps_between(design.visits, step)
    per_gap, parts = float(steps[steps > 0].mean()), design.by_outcome
    expected = [None] * len(parts) if initial_mean is None else structure.observation[0] @ initial_mean
    total = np.array([_spread_about(d.visits.residual, mean) for d, mean in zip(parts, expected, strict=True)])
    change = np.array([d.visits.change_var for d in parts])
    wide = np.maximum(total, [d.observed.var() for d in parts])
    state_total, state_change = _of_states(structure, total), _of_states(structure, change)
    sizes = [np.sqrt(np.divide.outer(variances, state_total)) for variances in (state_total, total)]
    slopes = np.hstack(
        [(m[1:] / size).reshape(-1, size.size) for m, size in zip(_matrices(structure), sizes, strict=True)]
    )
    natural = 1 / abs(slopes).max(axis=1).clip(1e-12)
    # Entries of F compound over a gap, so their natural scale shrinks as the steps get finer.
    units = natural / np.where(structure.transition[1:].any(axis=(1, 2)), per_gap, 1)

    def nearest(diagonal: float, elsewhere: float) -> Floats:
        """The θ that brings F closest to these entries, and G to loadings of natural size."""
        wanted = np.where(np.eye(structure.n_states), diagonal, elsewhere), np.ones(sizes[1].shape)
        gaps = [(goal - m[0] / size).ravel() for goal, m, size in zip(wanted, _matrices(structure), sizes, strict=True)]
        return np.linalg.lstsq(slopes.T, np.concatenate(gaps))[0]

    thetas = [
        Location(name, origin, unit, Normal(mean, sd))
        for name, origin, unit, mean, sd in zip(
            structure.theta_names, nearest(1, 0), units, nearest(0.5, 0), natural, strict=True
        )
    ]
    typical = {
        "theta_var": (units / 4) ** 2,
        "state_var": state_change / per_gap,
        "noise_var": change,
        "initial_var": state_total,
    }
    of_states, of_outcomes = (VARIANCE_PRIOR_SCALE * np.sqrt(variances) for variances in (state_total, total))
    priors = {"theta_var": natural / 4, "state_var": of_states, "noise_var": of_outcomes, "initial_var": of_states}
    linear: list[Any] = [
        np.repeat(wide, [len(d.terms) for d in parts]),
        _of_states(structure, wide) if initial_mean is None else [],
    ]
    return Scales(
        lay_out(structure, thetas, typical, priors),
        units,
        np.array(
            [nearest(1 - fading / per_gap, link / per_gap) for fading, link in ((0.1, 0.03), (0.5, 0.15), (0.3, -0.1))]
        ),
        COEFFICIENT_PRIOR_SD * np.sqrt(np.concatenate(linear)),
    )


def _matrices(structure: Structure) -> tuple[Floats, Floats]:
    return structure.transition, structure.observation


def _spread_about(residual: Floats, mean: float | None) -> float:
    return float(np.mean((residual - (residual.mean() if mean is None else mean)) ** 2))


def _of_states(structure: Structure, of_outcomes: Floats) -> Floats:
    """A state takes its size from an outcome with a known loading on it, or any loading, or a state linked to it."""
    known, linked = structure.observation[0], structure.transition.any(axis=0)
    sizes = np.full(structure.n_states, np.nan)
    for loading in (known, abs(structure.observation).max(axis=0).astype(bool)):
        for outcome, state in np.argwhere(loading):
            if np.isnan(sizes[state]):
                sizes[state] = of_outcomes[outcome] / loading[outcome, state] ** 2
    for _ in sizes:
        for state, other in np.argwhere(linked | linked.T):
            if np.isnan(sizes[state]):
                sizes[state] = sizes[other]
    return np.where(np.isnan(sizes), of_outcomes[0], sizes)
