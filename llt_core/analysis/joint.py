"""Whether all the coefficients of a term are zero at once."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from llt_core.arrays import Floats
from llt_core.errors import InputError
from llt_core.models.fit import Fit, require_fit
from llt_core.models.outcome import for_outcome


def joint_tests(fit: Fit) -> pd.DataFrame:
    """A Wald F test for each term with several coefficients; the denominator's df are Fai and Cornelius's (1996)."""
    require_fit(fit, "joint_tests")
    if len(fit.outcomes) > 1:
        tests = {name: joint_tests(for_outcome(fit, name)) for name in fit.outcomes}
        return pd.concat([table.rename(index=lambda term, y=name: f"{y} ~ {term}") for name, table in tests.items()])
    if "df" not in fit.coefficients:
        raise InputError("Joint tests need a fit by likelihood; fit the same model with the filter and smoother.")
    design, columns = fit._process.design, dict[str, list[int]]()
    for index, parts in enumerate(design.encoder.parts):
        columns.setdefault(":".join(part.factor.label for part in parts), []).append(index)
    rows = {term: _wald(fit, indices) for term, indices in columns.items() if len(indices) > 1}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["f", "df1", "df2", "p"]).rename_axis("term")


def _wald(fit: Fit, indices: list[int]) -> tuple[float, int, float, float]:
    process, count = fit._process, len(indices)
    size, to_terms = len(process.space), process.design.to_terms
    weights = np.zeros((count, size + process.n_linear))
    weights[:, size : size + len(to_terms)] = to_terms[indices]
    estimate = fit.coefficients["estimate"].to_numpy()[indices]
    directions = np.linalg.eigh(_covariance(fit, weights))[1].T
    independent = fit._contrasts(directions @ estimate, directions @ weights)
    f, df = float(np.mean((independent["estimate"] / independent["se"]) ** 2)), _pooled(independent["df"].to_numpy())
    return f, count, df, float(stats.f.sf(f, count, df) if math.isfinite(df) else stats.chi2.sf(f * count, count))


def _covariance(fit: Fit, weights: Floats) -> Floats:
    """From the variances of pairwise sums, which every kind of fit can give."""
    sums = (weights[:, None] + weights[None]).reshape(-1, weights.shape[1])
    variances = fit._contrasts(np.zeros(len(sums)), sums)["se"].to_numpy().reshape(len(weights), -1) ** 2
    return (variances - np.add.outer(variances.diagonal(), variances.diagonal()) / 4) / 2


def _pooled(dfs: Floats) -> float:
    """The df of the F whose mean is that of the average of these squared t's."""
    if (dfs <= 2).any():
        return 2.0
    excess = np.mean(2 / (dfs - 2))
    return float(2 + 2 / excess) if excess else math.inf
