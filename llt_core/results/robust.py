"""Standard errors that hold when the model's covariance is wrong: the CR2 sandwich, with Satterthwaite's df.

The method is Bell and McCaffrey's (2002). Whiten cluster i's terms Xᵢ and residuals eᵢ, and scale the coefficients so
that ΣXᵢ'Xᵢ = I. Residuals are too small by their leverage, which Tᵢ = (I − XᵢXᵢ')^(−1/2) Qᵢ'Xᵢ undoes:

    covariance = Σ Tᵢ'eᵢeᵢ'Tᵢ
    df of a contrast c = (tr P)² / tr P²,    Pᵢⱼ = δᵢⱼ |Tᵢc|² − (Xᵢ'Tᵢc)'(Xⱼ'Tⱼc)

Any rotation Qᵢ makes this unbiased where the model is right. With Qᵢ = I only the cross-products of [Xᵢ eᵢ] are needed,
however large the cluster. For a subject of high leverage, where the choice shows, Qᵢ is that of R's clubSandwich.
"""

from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.models.likelihoods.clustered import ClusteredLikelihood
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.parameter_set import ParameterSet
from llt_core.results.estimate import PointEstimate
from llt_core.results.settings import Settings
from llt_core.wording.basics import listed, quoted

_SLIGHT = 0.01  # a leverage below which one term of the root's series is exact to one part in 25,000
_WHOLE = 1 - 1e-8  # the leverage of a cluster that alone settles some coefficient
_MOST_VISITS = 100  # of a subject whose rotation is worked out
_FEW_DF = 4  # below which the t distribution is a poor guide (Tipton, 2015)


class Adjusted(NamedTuple):
    """For each cluster."""

    scores: Floats  # T'e
    squares: Floats  # T'T
    overlaps: Floats  # X'T


@dataclass(frozen=True, eq=False)
class RobustEstimate(PointEstimate):
    root: Floats = field(kw_only=True)  # of the model's own covariance of the coefficients
    adjusted: Adjusted = field(kw_only=True)

    def degrees_of_freedom(self, on_linear: Floats, variance: Floats) -> Floats:
        found, (clusters, terms) = np.empty(len(on_linear)), self.adjusted.scores.shape
        for index, contrast in enumerate(on_linear @ self.root):
            own = self.adjusted.squares.reshape(clusters, -1) @ np.outer(contrast, contrast).ravel()
            overlap = (self.adjusted.overlaps.reshape(-1, terms) @ contrast).reshape(clusters, terms)
            shared = np.einsum("ia,ia->i", overlap, overlap)
            trace_of_square = own @ own - 2 * own @ shared + np.sum((overlap.T @ overlap) ** 2)
            found[index] = (own.sum() - shared.sum()) ** 2 / trace_of_square if trace_of_square > 0 else np.inf
        return found


def with_errors(estimate: PointEstimate, settings: Settings) -> PointEstimate:
    """With the sandwich for the coefficients, if that was asked for. The variances keep the model's own intervals."""
    likelihood, centre = estimate.likelihood, estimate.centre
    if settings.vcov != "robust" or not likelihood.n_linear:
        return estimate
    assert isinstance(likelihood, GaussianLikelihood)
    products, size = likelihood.products_by_cluster(centre.x), len(centre.x)
    root = np.linalg.cholesky(np.linalg.inv(products.sum(axis=0)[:-1, :-1]))
    leverages, scores = root.T @ products[:, :-1, :-1] @ root, products[:, :-1] @ np.append(-centre.linear, 1) @ root
    adjusted = Adjusted(scores + np.einsum("iab,ib->ia", leverages, scores) / 2, leverages, leverages.copy())

    large = np.flatnonzero(np.einsum("iaa->i", leverages) > _SLIGHT)
    shares, directions = np.linalg.eigh(leverages[large])
    adjustment = directions * _inverse_roots(shares)[:, None] @ directions.mT
    adjusted.scores[large] = np.einsum("iab,ib->ia", adjustment, scores[large])
    adjusted.overlaps[large] = leverages[large] @ adjustment
    adjusted.squares[large] = adjustment @ adjusted.overlaps[large]
    if not (likelihood.diffuse or isinstance(likelihood, ClusteredLikelihood)):
        counts = np.where(shares[:, -1] < _WHOLE, np.diff(likelihood.visits.starts)[large], 0)
        for count in np.unique(counts[(counts > 1) & (counts <= _MOST_VISITS)]):
            for part, rotated in zip(adjusted, _rotated(likelihood, centre, root, large[counts == count]), strict=True):
                part[large[counts == count]] = rotated

    covariance = root @ adjusted.scores.T @ adjusted.scores @ root.T
    given = {option.name: getattr(estimate, option.name) for option in fields(PointEstimate)}
    given["centre"] = centre._replace(covariance=covariance)
    given["covariance"] = linalg.block_diag(estimate.covariance[:size, :size], covariance)
    found = RobustEstimate(**given, root=root, adjusted=adjusted)
    notes = _too_few_clusters(found, directions.mT[shares >= _WHOLE]) if large.size else ()
    return replace(found, notes=tuple(dict.fromkeys((*estimate.notes, *notes))))


def _inverse_roots(leverages: Floats) -> Floats:
    return np.where(leverages < _WHOLE, (1 - leverages.clip(max=_WHOLE)) ** -0.5, 0)


def _rotated(likelihood: GaussianLikelihood, centre: ParameterSet, root: Floats, subjects: Ints) -> Adjusted:
    """For subjects with equally many visits. With V = LL', Q is the orthogonal factor of L'L(I − XX')^(1/2)."""
    visits = likelihood.visits.take(subjects)
    count = visits.n_rows // len(subjects)
    identities = np.tile(np.eye(count), (len(subjects), 1))
    columns = np.column_stack([identities, visits.basis @ root, likelihood.residual_at(centre.linear, visits)])
    whitened = likelihood.innovations(centre.x, columns, visits).standardised.reshape(len(subjects), count, -1)
    whitening, terms, residual = np.split(whitened, [count, -1], axis=2)
    shares, directions = np.linalg.eigh(terms @ terms.mT)
    adjustment = directions * _inverse_roots(shares)[:, None] @ directions.mT
    left, _, right = np.linalg.svd(adjustment @ whitening @ whitening.mT)  # the inverse, whose factor is Q'
    adjusted = adjustment @ left @ right @ terms
    return Adjusted((adjusted.mT @ residual)[..., 0], adjusted.mT @ adjusted, terms.mT @ adjusted)


def _too_few_clusters(estimate: RobustEstimate, settled_alone: Floats) -> tuple[str, ...]:
    """A cluster that alone settles a direction of the coefficients has no residual to show its error."""
    to_terms, table = estimate.likelihood.design.to_terms @ estimate.root, estimate.coefficients
    unseen = np.sum((to_terms @ settled_alone.T) ** 2, axis=1) / np.sum(to_terms**2, axis=1)
    if not len(weak := table.index[(table["df"] < _FEW_DF) | (unseen > 0.1)]):
        return ()
    return (
        f"Too few independent subjects or sites inform {listed(map(quoted, weak))} for robust standard errors to be "
        "trusted there; use the model's own, or merge small groups.",
    )
