"""The general MESSM's coordinates x: θ, then the free entries of D, Q, R and A. Also their priors.

A full block is held as standard deviations and partial correlations (Lewandowski, Kurowicka and Joe, 2009), so every
x gives a valid covariance.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.errors import InputError
from llt_core.inference.parameters import Correlation, Location, Parameter, Space, Variance
from llt_core.inference.priors import HalfNormal, InverseGamma, InverseWishart, Normal, Prior, Priors
from llt_core.kernels.mixed import covariance_roots
from llt_core.kernels.statespace import square_root
from llt_core.models.dynamics.matrices.structure import FAMILIES, Block, Structure


class Layout(NamedTuple):
    """Of the block-diagonal matrix that holds D, Q, R and A; see `covariance_roots`."""

    index_of: Ints
    unit: Floats
    fixed: Floats

    def roots(self, x: Floats) -> Floats:
        if x.ndim == 1:
            return covariance_roots(np.array([x]), *self)[0]
        flat = np.array(x, dtype=float, order="C").reshape(math.prod(x.shape[:-1]), x.shape[-1])
        return covariance_roots(flat, *self).reshape(*x.shape[:-1], *self.fixed.shape)


@dataclass(frozen=True)
class OffDiagonal(Correlation):
    """A covariance within a full block. Its coordinate is that of a partial correlation."""

    layout: Layout = field(compare=False, repr=False)
    row: int
    column: int

    def value(self, x: Floats, i: int) -> Floats:
        roots = self.layout.roots(x)
        return (roots[..., self.row, :] * roots[..., self.column, :]).sum(axis=-1)

    def coordinate(self, value: float, earlier: Floats) -> float:
        roots = self.layout.roots(np.pad(earlier, (0, self.layout.index_of.max() + 1 - len(earlier))))
        most = roots[self.row, self.row] * roots[self.column, self.column]
        return math.asin(np.clip((value - roots[self.row] @ roots[self.column]) / most, -1, 1)) if most else 0.0

    def folded(self, x: Floats, i: int) -> float:
        index = self.layout.index_of
        return super().folded(x, i) * math.copysign(
            1, x[index[self.row, self.row]] * x[index[self.column, self.column]]
        )


class Placed(NamedTuple):
    family: str
    block: Block
    rows: Ints  # in the layout; only the first, where they share a variance
    positions: Ints  # in x: the standard deviations, then the lower triangle by rows


@dataclass(frozen=True, eq=False)
class Coordinates:
    structure: Structure
    space: Space
    layout: Layout
    spans: Mapping[str, slice]  # each family's rows in the layout
    placed: tuple[Placed, ...]

    @cached_property
    def _affine(self) -> Floats:
        return np.array([(p.origin, p.unit) for p in self.space if isinstance(p, Location)]).reshape(-1, 2).T

    def theta(self, x: Floats) -> Floats:
        return self._affine[0] + self._affine[1] * x[..., : self._affine.shape[1]]

    def with_theta(self, x: Floats, theta: Floats) -> Floats:
        return np.concatenate([(theta - self._affine[0]) / self._affine[1], x[len(theta) :]])

    def block(self, x: Floats, placed: Placed) -> Floats:
        root = self.layout.roots(x)[placed.rows]
        return root @ root.T

    def with_block(self, x: Floats, placed: Placed, cov: Floats) -> Floats:
        x = x.copy()
        for i, value in zip(placed.positions, [*cov.diagonal(), *cov[np.tril_indices(len(cov), -1)]], strict=True):
            x[i] = self.space.parameters[i].coordinate(value, x[:i])
        return x

    def prior_kinds(self) -> dict[str, tuple[type, ...]]:
        """A prior under a family's name serves each of its members that has none of its own."""
        kinds: dict[str, tuple[type, ...]] = {"theta": (Normal,)} if self.structure.names else {}
        return kinds | {placed.family: (HalfNormal, InverseGamma, InverseWishart) for placed in self.placed}

    def prior_of(self, position: int, priors: Priors) -> Prior | None:
        name = self.space.parameters[position].name
        return priors.get(name) or priors.get(name.partition("[")[0])

    def theta_prior(self, priors: Priors) -> tuple[Floats, Floats]:
        """Means and variances."""
        chosen = [self.prior_of(i, priors) or p.default for i, p in enumerate(self.space) if isinstance(p, Location)]
        normal = [prior for prior in chosen if isinstance(prior, Normal)]
        return np.array([prior.mean for prior in normal]), np.array([prior.sd**2 for prior in normal])

    def conjugate(self, placed: Placed, priors: Priors) -> tuple[float, Floats] | None:
        """The degrees of freedom and scale of a block's prior, if that is inverse Wishart."""
        chosen = [self.prior_of(i, priors) for i in placed.positions[: len(placed.rows)]]
        if len(chosen) == 1 and isinstance(prior := chosen[0], InverseGamma):
            return 2 * prior.shape, np.array([[2.0 * prior.scale]])
        wishart = next((prior for prior in chosen if isinstance(prior, InverseWishart)), None)
        if wishart is None:
            return None
        if any(prior is not wishart for prior in chosen):
            raise InputError(f"{placed.family} has a Wishart prior and one for a single variance; keep one of them.")
        span = self.spans[placed.family]
        rows = placed.rows - span.start
        return wishart.df, wishart.scale_for(placed.family, span.stop - span.start, len(rows))[np.ix_(rows, rows)]

    def log_prior(self, priors: Priors) -> Callable[[Floats], float]:
        """The density of x, up to a constant."""
        wisharts = [(placed, *prior) for placed in self.placed if (prior := self.conjugate(placed, priors))]
        plain = [(i, p, self.prior_of(i, priors)) for i, p in enumerate(self.space)]
        plain = [item for item in plain if not any(item[0] in placed.positions for placed, *_ in wisharts)]
        plain += [
            (placed.positions[0], self.space.parameters[placed.positions[0]], InverseGamma(df / 2, scale[0, 0] / 2))
            for placed, df, scale in wisharts
            if len(scale) == 1
        ]
        wisharts = [item for item in wisharts if len(item[2]) > 1]

        def density(x: Floats) -> float:
            listed = x.tolist()
            total = sum(parameter.log_prior(listed[i], prior) for i, parameter, prior in plain)
            return total + sum(self.log_wishart(x, *item) for item in wisharts)

        return density

    def log_wishart(self, x: Floats, placed: Placed, df: float, scale: Floats) -> float:
        """The inverse Wishart density of a block, times the Jacobian of its coordinates."""
        n, own = len(scale), x[placed.positions].tolist()
        inverse, singular = linalg.lapack.dtrtri(self.layout.roots(x)[placed.rows][:, placed.rows], lower=True)
        if singular:
            return -math.inf
        # The root's diagonal is a product of these factors, so the determinant and the Jacobian are powers of them.
        sds = sum(math.log(abs(sd)) for sd in own[:n])
        columns = (b for a in range(n) for b in range(a))
        cosines = sum((df + b + 2) * math.log(abs(math.cos(angle))) for b, angle in zip(columns, own[n:], strict=True))
        return -(df + 1) * sds - cosines - float(np.vdot(inverse @ scale, inverse)) / 2


def lay_out(
    structure: Structure, thetas: list[Location], units: Mapping[str, Floats], scales: Mapping[str, Floats]
) -> Coordinates:
    """By family and row, `units` is a variance's typical size and `scales` the scale of its default prior."""
    patterns = [structure.patterns[family] for family in FAMILIES]
    ends = np.cumsum([len(pattern.labels) for pattern in patterns]).tolist()
    spans = {family: slice(start, end) for family, start, end in zip(FAMILIES, [0, *ends], ends, strict=False)}
    layout = Layout(np.full((ends[-1],) * 2, -1, np.int64), np.zeros(ends[-1]), np.zeros((ends[-1],) * 2))
    parameters: list[Parameter] = list(thetas)
    placed = []
    for family, pattern in zip(FAMILIES, patterns, strict=True):
        known = np.flatnonzero(pattern.fixed.diagonal())
        layout.fixed[spans[family], spans[family]][np.ix_(known, known)] = square_root(
            pattern.fixed[np.ix_(known, known)]
        )
        for block in pattern.blocks:
            members, first = np.array(block.members), len(parameters)
            rows = members + spans[family].start
            for a, group in enumerate([members] if block.shared else members[:, None]):
                unit, own = float(units[family][group].mean()), group + spans[family].start
                layout.index_of[own, own], layout.unit[own] = len(parameters), math.sqrt(unit)
                prior = HalfNormal(float(scales[family][group].max()))
                parameters.append(Variance(pattern.name(family, block, a, a), unit, prior))
            rows = rows[:1] if block.shared else rows
            for a, b in np.argwhere(np.tri(len(rows), k=-1)).tolist():
                layout.index_of[rows[a], rows[b]] = len(parameters)
                parameters.append(OffDiagonal(pattern.name(family, block, a, b), layout, rows[a], rows[b]))
            placed.append(Placed(family, block, rows, np.arange(first, len(parameters))))
    return Coordinates(structure, Space(tuple(parameters)), layout, spans, tuple(placed))
