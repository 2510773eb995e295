"""How much of the variance about the mean is real change, and how much is noise, at the fit's estimates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from llt_core.analysis.effects.means import typical_window
from llt_core.errors import InputError
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.likelihoods.scalar_messm import ScalarLikelihood
from llt_core.models.likelihoods.sites import SiteLikelihood
from llt_core.results.fit import Fit
from llt_core.wording.labels import span_words

START, LASTING, PASSING, NOISE = "Starting level", "Lasting change", "Passing change", "Measurement noise"
STATE = "True change"  # the MESSM's, which lasts in some people and passes in others


def has_shares(fit: Fit) -> bool:
    """The MESSM's formulas are those of its default structure; others may use the same names for other things."""
    likelihood = fit.likelihood
    return (
        likelihood.structure.is_scalar
        if isinstance(likelihood, GeneralLikelihood)
        else isinstance(likelihood, GaussianLikelihood | ScalarLikelihood | SiteLikelihood)
    )


def variance_shares(fit: Fit) -> pd.DataFrame:
    """Rows add to 1: the change over a usual gap, that over a usual follow-up, and the score at the end of it."""
    if not has_shares(fit):
        raise InputError("A MESSM with matrices has no shares of variance; fit the LLT, an LMEM or the default MESSM.")
    (start, end), gap = typical_window(fit), fit.design.visits.typical_gap
    parts = _messm_parts if fit.step is not None else _gaussian_parts
    value = {name: float(value) for name, value in fit.likelihood.space.values(fit.estimate.centre.x).items()}
    value |= {"noise_var": 1.0} if fit.model.is_ordered else {}  # the unit of the latent scale
    rows = {
        f"Change over {span_words(fit.cohort, span, 2)}": parts(fit, value, start, span)[0]
        for span in sorted({gap, end - start})
    }
    if fit.step is not None or "intercept_var" in value:  # a diffuse start has no variance of levels
        rows[f"A score after {span_words(fit.cohort, end - start, 2)}"] = parts(fit, value, start, end - start)[1]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=[START, LASTING, STATE, PASSING, NOISE])
    table = table.loc[list(rows), table.gt(0).any()].fillna(0)
    return table.div(table.sum(axis=1), axis=0)


def describe_shares(shares: pd.DataFrame) -> str:
    what, row = next(iter(shares.iterrows()))
    parts = ", ".join(f"{share:.0%} is {name.lower()}" for name, share in row.items() if share > 0)
    sentence = f"This fit divides the variance of one person's {what.lower()}, beyond the terms, thus: {parts}."
    if NOISE not in shares:
        sentence += " It has no measurement noise, so any noise in the test is counted as change."
    return sentence


def _gaussian_parts(fit: Fit, value: Mapping[str, float], start: float, span: float) -> list[dict[str, float]]:
    """Variances of the change over `span`, and of the score after it."""
    level, covariance, slope, walk, serial, rho, noise = (
        value.get(name, 0.0)
        for name in ("intercept_var", "intercept_slope_cov", "slope_var", "walk_var", "ar_var", "rho", "noise_var")
    )
    visits, level = fit.design.visits, level + value.get("cluster_var", 0.0)
    by_visit = getattr(fit.model, "correlation", None) == "ar1_visit"
    remaining = rho ** (max(1, round(span / visits.typical_gap)) if by_visit else span)
    clocks = np.array([start, start + span]) - visits.times.min()
    first, last = level + 2 * covariance * clocks + slope * clocks**2
    return [
        {LASTING: walk * span + slope * span**2, PASSING: 2 * serial * (1 - remaining), NOISE: 2 * noise},
        {START: min(first, last), LASTING: walk * span + max(last - first, 0), PASSING: serial, NOISE: noise},
    ]


def _messm_parts(fit: Fit, value: Mapping[str, float], start: float, span: float) -> list[dict[str, float]]:
    steps = max(1, round(span / (fit.step or span)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    thetas, weights = value["theta"] + np.sqrt(value["theta_var"]) * nodes, weights / weights.sum()
    left = thetas**steps
    arrived = value["state_var"] * weights @ (thetas[:, None] ** (2 * np.arange(steps))).sum(axis=1)
    mean = fit.likelihood.typical_state(fit.estimate.centre, np.zeros(1))[0][0]
    arrived += mean**2 * weights @ (left - weights @ left) ** 2
    return [
        {STATE: arrived + value["initial_var"] * weights @ (left - 1) ** 2, NOISE: 2 * value["noise_var"]},
        {START: value["initial_var"] * weights @ left**2, STATE: arrived, NOISE: value["noise_var"]},
    ]
