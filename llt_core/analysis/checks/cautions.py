"""Traits of a cohort that mislead any of the models: limits of the scale, selective dropout, practice and curves."""

import numpy as np
import pandas as pd
from scipy import special

from llt_core.analysis.effects.averages import llt_for, spelling, with_terms
from llt_core.analysis.effects.means import crossings, is_straight, main_grouping, mean_curves
from llt_core.analysis.effects.tests import added_terms_test
from llt_core.analysis.exploring.distribution import why_ordered
from llt_core.data.cohorts.derived import RETEST
from llt_core.data.formulas.formula import in_formula
from llt_core.results.fit import Fit
from llt_core.wording.basics import number, quoted
from llt_core.wording.labels import interval_words, outcome_name
from llt_core.wording.phrases import wald_words

_RARE = 0.01
_BENT = 0.15  # the gap between a curve and a line that matters, in standard deviations of the outcome
_INSEPARABLE = 0.9  # the correlation, within subjects, of time and having taken the test before


def cautions(fit: Fit) -> tuple[str, ...]:
    outcome = quoted(outcome_name(fit))
    shape = _curve(fit, outcome) or _retest(fit, outcome)  # either looks like the other
    return tuple(filter(None, [limits_caution(fit), dropout_caution(fit), shape]))


def limits_caution(fit: Fit) -> str | None:
    return None if fit.model.is_ordered else why_ordered(fit.design.observed, quoted(outcome_name(fit)))


def dropout_caution(fit: Fit) -> str | None:
    """The score test of a discrete hazard: at the same visit number, do those who stop score as those who go on?

    A fit that allows for dropout is instead warned of a limit, which biases the correction.
    """
    visits, outcome = fit.design.visits, quoted(outcome_name(fit))
    if fit.model.has_dropout:
        if not limits_caution(fit):
            return None
        return (
            f"The correction for dropout relies on {outcome} being normal, which it is not. "
            "It can then be far out in either direction; refit with ordered scores before you use it."
        )
    residual = visits.residual - visits.basis @ (visits.residual @ visits.basis) / visits.n_rows
    table = pd.DataFrame({"last": 0.0, "score": residual})
    table.loc[visits.last, "last"] = 1.0
    by_number = table.groupby(np.arange(visits.n_rows) - visits.first[visits.owner])
    centred, size = table - by_number.transform("mean"), by_number["last"].transform("size")
    weight = (centred["last"] ** 2).groupby(by_number.ngroup()).transform("sum") / np.maximum(size - 1, 1)
    score, variance = centred["last"] @ centred["score"], weight @ centred["score"] ** 2
    if not variance or abs(score) < -special.ndtri(_RARE / 2) * np.sqrt(variance):
        return None
    difference = score / (centred["last"] ** 2).sum()
    return (
        f"Dropout is selective: people who did not come back scored {number(abs(difference), 2)} "
        f"{'lower' if difference < 0 else 'higher'} on {outcome} at their last visit than others at that stage, "
        "after allowing for the terms. The fit copes with this only if leaving depends on scores already seen, and not "
        f"on unseen change after them. To see whether that matters, allow for dropout{' in the LLT' * bool(fit.step)} "
        "and set the two results side by side."
    )


def _curve(fit: Fit, outcome: str) -> str | None:
    """Whether a parabola, for each group that has a rate of its own, fits clearly better than the straight lines."""
    design, time, by = fit.design, fit.cohort.time, main_grouping(fit)
    if time not in design.formula.covariates or not is_straight(fit) or (straight := llt_for(fit)) is None:
        return None
    crossed = [spelling(f) for f in design.formula.factors if f.plain_column == by and {by, time} in crossings(fit)]
    square = f"I(({in_formula(time)} - {design.visits.times.mean():.6f})^2)"
    if (curved := with_terms(straight, " + ".join([square, *(f"{square}:{group}" for group in crossed)]))) is None:
        return None
    times = np.quantile(design.visits.times, [0.02, 0.25, 0.5, 0.75, 0.98]).tolist()
    line, curve = (mean_curves(one, times, by=by)["estimate"] for one in (straight, curved))
    test, gap = added_terms_test(straight, curved), float((curve - line).abs().max())
    if not (test.p < _RARE and gap > _BENT * design.observed.std()):
        return None
    mean = f"The latent level behind {outcome}" if fit.model.is_ordered else f"The mean of {outcome}"
    return (
        f"{mean} does not follow a straight line: a curve fits better ({wald_words(test)}), and moves the mean score "
        f"by up to {number(gap, 2)}. One rate then hides faster and slower stretches, and can hide a difference "
        "between groups; try “Curved time” on the Model page, or “Retest gain” if only the first visit is out of line."
    )


def _retest(fit: Fit, outcome: str) -> str | None:
    design = fit.design
    visits = design.visits
    time, practice = visits.within_subjects(np.column_stack([visits.times, visits.elapsed > 0])).T
    if time @ practice > _INSEPARABLE * np.linalg.norm(time) * np.linalg.norm(practice):
        return (
            "With these visits, practice at the test can hardly be told apart from change over time, so the rate of "
            "change may include a retest gain; separating them needs three or more visits, or gaps that vary."
        )
    if RETEST in design.formula.covariates or fit.cohort.time not in design.formula.covariates:
        return None
    if (straight := llt_for(fit)) is None or (stepped := with_terms(straight, RETEST)) is None:
        return None  # as where the terms already give the first visit a mean of its own
    step, ordered = stepped.coefficients.loc[RETEST], fit.model.is_ordered
    if not step["p"] < _RARE:
        return None
    return (
        f"After the first visit {outcome} steps by {number(step['estimate'], 2)}{' latent units' * ordered} "
        f"({interval_words(step)}) beyond the trend. Practice does this, and so does a curved path; try “Retest gain” "
        "or “Curved time” on the Model page."
    )
