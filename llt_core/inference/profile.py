"""Profile likelihood intervals: the values at which the best attainable deviance is 3.84 above its minimum.

Unlike estimate ± 1.96 SE, they stay inside a parameter's range, and start at zero when zero fits the data.
"""

import math

import numpy as np

from llt_core.arrays import Floats
from llt_core.inference.mixture import Z
from llt_core.inference.optimise import Objective, Optimum, derivative, descend, inverse_root
from llt_core.inference.parameters import Covariance, Space, Variance

_FARTHEST = 1e4


def profile_interval(objective: Objective, space: Space, optimum: Optimum, index: int) -> tuple[float, float]:
    profile = _Profile(objective, space, optimum, index)
    return profile.bound(-1), profile.bound(1)


class _Profile:
    def __init__(self, objective: Objective, space: Space, optimum: Optimum, index: int) -> None:
        self.objective, self.space, self.optimum, self.index = objective, space, optimum, index
        self.parameter = space.parameters[index]
        self.root = inverse_root(optimum.hessian, 1.0)
        self.centre = self.quantity(optimum.x)
        self.is_product = isinstance(self.parameter, Covariance)
        self.normal = derivative(self.quantity, self.off_zero(optimum.x), 1e-4)
        self.se = max(float(np.linalg.norm(self.normal @ self.root)), 1e-9)

    def quantity(self, x: Floats) -> float:
        return self.parameter.profiled(x, self.index)

    def bound(self, side: int) -> float:
        """Steps outward until the root of the deviance passes Z, then closes in on that point."""
        edge = side * math.inf if self.is_product else self.parameter.edges[side > 0]
        room = min(abs(edge - self.centre), _FARTHEST)
        inside, outside = (0.0, 0.0), (math.inf, math.inf)  # distance from the estimate, and root deviance
        distance, start = min(Z * self.se, room), self.optimum.x
        for _ in range(40 if room else 0):
            x, height = self.best_at(self.centre + side * distance, start)
            if abs(height - Z) < 2e-3 or outside[0] - inside[0] < 1e-6 * self.se:
                return float(self.parameter.value(x, self.index))
            if height < Z and distance == room:
                break
            if height < Z:
                inside, start = (distance, height), x
            else:
                outside = (distance, height)
            distance = min(_next_distance(inside, outside), room)
        return (
            float(self.parameter.value(self.with_coordinate(self.optimum.x, edge), self.index))
            if math.isfinite(edge)
            else edge
        )

    def best_at(self, target: float, start: Floats) -> tuple[Floats, float]:
        start = self.off_zero(start)
        if self.is_product:
            x = self.held_by_penalty(target, start)
        else:
            predicted = start + self.root @ (self.normal @ self.root) * (target - self.quantity(start)) / self.se**2
            x = self.held(min((self.with_coordinate(p, target) for p in (predicted, start)), key=self.objective.value))
        return x, math.sqrt(max(2 * (self.objective.value(x) - self.optimum.value), 0))

    def held(self, start: Floats) -> Floats:
        free = np.arange(len(start)) != self.index
        root = np.zeros_like(self.root)
        root[np.ix_(free, free)] = inverse_root(self.optimum.hessian[np.ix_(free, free)], 1.0)
        return descend(self.objective, start, root, 5e-3)[0]

    def held_by_penalty(self, target: float, start: Floats) -> Floats:
        """For a quantity that is no coordinate. Whatever the penalty's strength, its minimum lies on the profile."""
        strength = 30 / self.se**2
        penalised = Objective(
            lambda x: self.objective.value(x) + strength / 2 * (self.quantity(x) - target) ** 2, self.objective.size
        )
        root = inverse_root(self.optimum.hessian + strength * np.outer(self.normal, self.normal), 1.0)
        return descend(penalised, start, root, 5e-3)[0]

    def with_coordinate(self, x: Floats, coordinate: float) -> Floats:
        return np.where(np.arange(len(x)) == self.index, coordinate, x)

    def off_zero(self, x: Floats) -> Floats:
        """A search that starts on an edge never leaves it, because the slope there is zero."""
        moved = self.space.folded(x)
        for i, parameter in enumerate(self.space):
            low, high = parameter.edges
            margin = min(float(np.linalg.norm(self.root[i])), 0.3) if isinstance(parameter, Variance) else 0.1
            if moved[i] < low + margin / 10 or moved[i] > high - margin / 10:
                moved[i] = min(max(moved[i], low + margin), high - margin)
        return moved


def _next_distance(inside: tuple[float, float], outside: tuple[float, float]) -> float:
    if math.isinf(outside[0]):
        return inside[0] * min(Z / max(inside[1], 1e-9), 3.0)
    share = (Z - inside[1]) / (outside[1] - inside[1])
    return inside[0] + (outside[0] - inside[0]) * min(max(share, 0.1 if outside[1] > 2 * Z else 0.02), 0.98)
