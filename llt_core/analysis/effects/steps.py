"""How much one point of a test is worth along its scale, by the cuts of ordered scores."""

import numpy as np
import pandas as pd

from llt_core.models.measurement.ordered import OrderedScores
from llt_core.results.fit import Fit
from llt_core.wording.basics import as_given, number


def point_worth(fit: Fit) -> pd.DataFrame:
    """By score, the latent width of its step for each point: `estimate`, `lower` and `upper`.

    The lowest and highest scores are open-ended, and have no row. Intervals are formed on the log scale.
    """
    scores = fit.likelihood.measurement
    assert isinstance(scores, OrderedScores)
    scale = scores.cuts.scale
    logs = fit.estimate.quantities(lambda params: np.log(np.diff(scores.cuts_at(params)) / np.diff(scale.midpoints)))
    return np.exp(fit.estimate.intervals(logs)[["estimate", "lower", "upper"]]).set_axis(scale.scores[1:-1])


def describe_worth(fit: Fit, worth: pd.DataFrame) -> str:
    """Rare scores are passed over, as their steps are hardly known."""
    low, high = np.quantile(fit.design.observed, [0.025, 0.975], method="nearest")
    ends = "The lowest and highest scores stand for every level beyond them, so they are not drawn."
    if len(usual := worth["estimate"].loc[low:high]) < 2:
        return ends
    return (
        f"Among the usual scores ({as_given(low)} to {as_given(high)}), one point is worth least at "
        f"{as_given(usual.idxmin())} ({number(usual.min(), 2)} latent units) and most at {as_given(usual.idxmax())} "
        f"({number(usual.max(), 2)}). Where a point is worth more, it takes more real change to move the score. {ends}"
    )
