"""Whether any amount of data could tell a MESSM's parameters apart.

A subject's scores are normal, so parameters are locally identified if and only if the Jacobian of their mean and
covariance has full rank. It is taken at an arbitrary point, on an unbroken run of steps, with D = 0. The spread of θᵢ
and the shape imposed on the first state can add a little information, which is too frail to count.
"""

import numpy as np

from llt_core.arrays import Floats
from llt_core.models.dynamics.matrices.structure import FAMILIES, Block, Pattern, Structure
from llt_core.models.glossary import label
from llt_core.wording.basics import listed

_NULL = 1e-10
_TINY = 1e-30  # a complex step of this size gives derivatives with no rounding error


def identification_notes(structure: Structure, estimates_mean: bool, mean: Floats) -> tuple[str, ...]:
    start = structure.patterns["initial_var"]
    names = _confounded(structure, start, estimates_mean, mean)
    if start.blocks and structure.n_states > 1:
        loose = Pattern(start.labels, 0 * start.fixed, (Block(tuple(range(structure.n_states)), False),))
        names += [
            name for name in _confounded(structure, loose, estimates_mean, mean) if not name.startswith("initial")
        ]
    if not names:
        return ()
    return (
        f"This model looks unidentified: different values of {listed(map(label, dict.fromkeys(names)))} give the same "
        "pattern of scores, so do not interpret them; fix an entry at a number, or let variances share one value.",
    )


def _confounded(structure: Structure, start: Pattern, estimates_mean: bool, mean: Floats) -> list[str]:
    rng, patterns = np.random.default_rng(0), {**structure.patterns, "initial_var": start}
    directions = {family: _directions(family, patterns[family]) for family in FAMILIES[1:]}
    values = {name: rng.uniform(0.2, 0.9) for name in structure.theta_names}
    values |= {name: rng.uniform(1, 2) for name in structure.mean_names if estimates_mean}
    for family in directions.values():
        values |= {name: rng.uniform(1, 2) * (1 if np.trace(d) else 0.02) for name, d in family.items()}

    def moments(point: dict[str, complex]) -> Floats:
        transition, loading = structure.at(np.array([point[name] for name in structure.theta_names]))
        q, r, a = (patterns[f].fixed + sum(point[name] * d for name, d in directions[f].items()) for f in directions)
        state = np.array([point[name] for name in structure.mean_names]) if estimates_mean else mean
        parts, earlier = [], np.zeros((0, *loading.T.shape))
        for _ in range(2 * structure.n_states + 4):
            parts += [loading @ state, loading @ a @ loading.T + r, loading @ earlier]
            earlier = transition @ np.concatenate([earlier, [a @ loading.T]])
            state, a = transition @ state, transition @ a @ transition.T + q
        return np.concatenate([part.ravel() for part in parts])

    if not values:
        return []
    jacobian = np.array([moments({**values, name: value + _TINY * 1j}).imag / _TINY for name, value in values.items()])
    for axis in (0, 1):
        lengths = np.linalg.norm(jacobian, axis=axis, keepdims=True)
        jacobian = jacobian / np.where(lengths > 1e-13, lengths, np.inf)
    vectors, sizes, _ = np.linalg.svd(np.pad(jacobian, ((0, 0), (0, len(values)))), full_matrices=False)
    share = (vectors[:, sizes <= _NULL * sizes[0]] ** 2).sum(axis=1)
    return [name for name, part in zip(values, share, strict=True) if part > 1e-6]


def _directions(family: str, pattern: Pattern) -> dict[str, Floats]:
    """The matrix that each parameter multiplies."""
    directions: dict[str, Floats] = {}
    for block in pattern.blocks:
        for a, row in enumerate(block.members):
            for b, column in enumerate(block.members):
                if a == b or not block.shared:
                    directions.setdefault(pattern.name(family, block, a, b), 0 * pattern.fixed)[row, column] = 1
    return directions
