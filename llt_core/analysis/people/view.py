"""Everything that is drawn and said about one subject's path."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from llt_core.analysis.naming import interval_words
from llt_core.errors import InputError
from llt_core.kernels.smoother import KINDS
from llt_core.models.fit import Fit
from llt_core.models.glossary import label
from llt_core.wording import number

_FORECAST_POINTS = 12


@dataclass(frozen=True)
class SubjectView:
    paths: dict[str, pd.DataFrame]  # by kind, and "forecast" where the formula allows one
    notes: tuple[str, ...]


def usual_horizon(fit: Fit) -> float:
    """About two visits, as a round number."""
    return float(f"{2 * fit._process.visits.typical_gap:.1g}")


def round_amounts(fit: Fit, higher_is_worse: bool) -> tuple[float, float]:
    """Where questions start: a change of half the first scores' SD, and a cut-off 1.5 SD from their mean."""
    design = fit._process.design
    firsts = design.observed[design.visits.first]
    sd = firsts.std() or design.observed.std()
    return float(f"{sd / 2:.1g}"), float(f"{firsts.mean() + (1.5 if higher_is_worse else -1.5) * sd:.2g}")


def view_of(fit: Fit, subject: Hashable, target: str, horizon: float) -> SubjectView:
    paths = {kind: fit.trajectories(kind, target=target, subjects=[subject]) for kind in KINDS}
    notes = [
        f"This person's own value of {label(row['parameter'])} is {number(row['estimate'])} ({interval_words(row)})."
        for _, row in fit.subject_parameters([subject]).iterrows()
    ]
    try:
        ahead = fit.forecast(horizon, points=_FORECAST_POINTS, target=target, subjects=[subject])
        paths["forecast"] = pd.concat([paths["filtered"].tail(1), ahead], ignore_index=True)
    except InputError as refusal:
        notes.append(f"There is no forecast. {refusal}")
    if any(
        ((path["mean"] < path["lower"]) | (path["mean"] > path["upper"]))[path["sd"] > 1e-6].any()
        for path in paths.values()
    ):
        notes.append(
            "Over a long gap this person's mean path leaves its own band, pulled by a small chance of runaway "
            "change; go by the band."
        )
    if fit._process.noise_var(fit._centre.x) == 0:
        notes.append(
            "This fit has no measurement noise, so it takes each score as the true level: the smoothed and filtered "
            "paths pass through the scores and have no band."
        )
    return SubjectView(paths, tuple(notes))
