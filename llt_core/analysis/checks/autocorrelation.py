"""How alike two scores of one subject are, by the time between them: in the data, and under the model.

Under the LLT or the MESSM that correlation also depends on when the visits fall, so no one formula in the gap gives it.
The model's curve is therefore the very statistic used on the data, taken on cohorts simulated at the same visits.
"""

import numpy as np
import pandas as pd

from llt_core.analysis.checks.pairs import Pairs, enough_subjects, pairs_by_gap
from llt_core.analysis.checks.replicates import replicates
from llt_core.arrays import Floats
from llt_core.inference.diagnostics import Verdict
from llt_core.inference.mixture import TAIL
from llt_core.results.fit import Fit


def autocorrelation(fit: Fit, *, seed: int = 1) -> pd.DataFrame:
    """By gap: the data's correlation about the terms' mean, the model's, and where 95% of the model's cohorts lie."""
    visits = enough_subjects(fit.design.visits)
    terms = np.column_stack([np.ones(visits.n_rows), visits.basis])  # a diffuse fit has no intercept of its own
    pairs, inverse = pairs_by_gap(visits), np.linalg.pinv(terms, rcond=1e-9)

    def curve(scores: Floats) -> Floats:
        return pair_correlations(pairs, scores - terms @ (inverse @ scores))

    simulated = [curve(scores) for scores in replicates(fit, visits, seed)]
    lower, model, upper = np.quantile(simulated, [TAIL, 0.5, 1 - TAIL], axis=0)
    columns = {"gap": pairs.gaps, "pairs": pairs.counts, "data": curve(visits.residual)}
    table = pd.DataFrame({**columns, "model": model, "lower": lower, "upper": upper})
    table.attrs["subjects"] = visits.n_subjects
    return table


def pair_correlations(pairs: Pairs, values: Floats) -> Floats:
    first, second = (values[rows] - pairs.mean(values[rows])[pairs.bin] for rows in (pairs.earlier, pairs.later))
    with np.errstate(all="ignore"):
        return pairs.mean(first * second) / np.sqrt(pairs.mean(first**2) * pairs.mean(second**2))


def agreement(curves: pd.DataFrame) -> Verdict:
    curves = curves.dropna(subset=["data", "lower", "upper"])
    if curves.empty:
        return Verdict(False, "The correlations could not be checked: no gap has enough pairs of scores that vary.")
    above, below = (curves["data"] > curves["upper"]).sum(), (curves["data"] < curves["lower"]).sum()
    inside = f"{len(curves) - above - below} of {len(curves)}"
    # A few narrow misses are chance, provided that most gaps are inside.
    beyond = np.maximum(curves["data"] - curves["upper"], curves["lower"] - curves["data"])
    far = (beyond > (curves["upper"] - curves["lower"]) / 4).any()  # about three standard errors from the model
    if not far and above + below <= min(1 + len(curves) // 10, (len(curves) - 1) // 2):
        remark = "and chance can explain the rest" if above + below else "as they should"
        return Verdict(True, f"The data's correlations lie inside the model's band at {inside} gaps, {remark}.")
    way = "more" if above > 2 * below else "less" if below > 2 * above else "sometimes more and sometimes less"
    return Verdict(
        False,
        f"The data's correlations lie inside the model's band at {inside} gaps. Elsewhere scores are {way} alike than "
        f"this model expects, {'by more' if far else 'more often'} than chance explains. Compare other models"
        + (", and see the cautions: selective dropout has this effect too." if below else "."),
    )
