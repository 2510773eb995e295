"""A fit's findings in plain words. They rest on adjusted means, so they hold for any formula and any origin of time."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from llt_core.analysis.effects import Quantity, groupings, intervals, mean_at, rate_over, typical_window
from llt_core.analysis.naming import interval_words, one_unit, outcome_name
from llt_core.data.encoding import level_name
from llt_core.data.retest import RETEST
from llt_core.models.fit import Fit
from llt_core.wording import as_given, number, quoted

_MOST_COMPARISONS = 12


class _Comparison(NamedTuple):
    words: str
    changed: Mapping[str, Any]
    reference: Mapping[str, Any]


def findings(fit: Fit) -> tuple[str, ...]:
    """The cohort's change, then differences in the rate of change, then differences in level."""
    window, outcome = typical_window(fit), quoted(outcome_name(fit))
    per, start = f"per {one_unit(fit.cohort)}", f"{quoted(fit.cohort.time)} = {as_given(window[0])}"
    overall, level = rate_over(fit, window), mean_at(fit, window[0])
    span = "" if is_straight(fit) else f" from {start} to {as_given(window[1])}"
    main, rates, levels = [], [], []
    if not overall.vanishes_beside(level / (window[1] - window[0])):
        main.append(_overall(intervals(fit, [overall]).iloc[0], outcome, per + span))
    for words, changed, reference in list(_comparisons(fit))[:_MOST_COMPARISONS]:
        in_rate = rate_over(fit, window, changed) - rate_over(fit, window, reference)
        in_level, when = mean_at(fit, window[0], changed) - mean_at(fit, window[0], reference), ""
        if not in_rate.vanishes_beside(level / (window[1] - window[0])):
            rates.append(_difference(fit, in_rate, f"{words}, the change {per}{span} is"))
            when = f" at {start}"
        if not in_level.vanishes_beside(level) and _estimates_level(fit, *changed):
            levels.append(_difference(fit, in_level, f"{words}, {outcome}{when} is"))
    return (*main, *rates, *levels)


def is_straight(fit: Fit) -> bool:
    """Whether the mean changes at one rate throughout."""
    design = fit._process.design
    moving = {fit.cohort.time, *design.clocks}
    in_time = [[factor for factor in term if moving & {*factor.columns}] for term in design.formula.terms]
    plain = all(len(found) < 2 and all(f.plain_column and not f.encoding for f in found) for found in in_time)
    elapsed = np.array([0.0, design.visits.typical_gap, design.visits.elapsed.max()])
    state = fit._process.typical_state(fit._centre, elapsed)[0]
    return plain and bool(np.allclose(state, state[0], rtol=1e-12, atol=0))


def _term_key(fit: Fit) -> str | None:
    """How to read the formula's notation, by one example of each kind."""
    design = fit._process.design
    named = list(zip(design.terms, design.encoder.parts, strict=True))
    groups = (
        f"{quoted(term)} is the difference of {quoted(own[0].level)} from {quoted(own[0].reference)}."
        for term, own in named
        if len(own) == 1 and own[0].reference is not None
    )
    crossed = (
        f"{quoted(term)} is how much the effect of {quoted(own[0].name)} changes with {quoted(own[1].name)}."
        for term, own in named
        if len(own) == 2 and all(part.level is None or part.reference is not None for part in own)
    )
    return " ".join([*islice(groups, 1), *islice(crossed, 1)]) or None


def coefficient_notes(fit: Fit) -> list[str]:
    return list(filter(None, [_term_key(fit), origin_warning(fit), _curve_warning(fit)]))


def origin_warning(fit: Fit) -> str | None:
    """Where time's zero is far from the visits, the intercept and main effects describe no one."""
    design, time = fit._process.design, fit.cohort.time
    low, high = design.visits.times.min(), design.visits.times.max()
    plain = any(factor.plain_column == time and not factor.encoding for factor in design.formula.factors)
    if not plain or -0.1 * (high - low) + low <= 0 <= high + 0.1 * (high - low):
        return None
    return (
        f"The intercept, and the own row of any term crossed with time, refer to {quoted(time)} = 0, outside these "
        f"data ({as_given(low, 3)} to {as_given(high, 3)}). Read differences in level from the sentences or the "
        "adjusted means."
    )


def curves_caption(fit: Fit) -> str:
    if fit._process.diffuse:
        return "Starting levels are free, so every path is drawn from the average first score and shows only change."
    return "The model's mean with its 95% band, for the cohort's own mix of any other terms."


def _curve_warning(fit: Fit) -> str | None:
    curves = [factor.label for factor in fit._process.design.formula.factors if factor.size > 1]
    if not curves:
        return None
    return f"The rows of {quoted(curves[0])} are pieces of one curve and mean little alone; read the mean trajectory."


def _estimates_level(fit: Fit, name: str) -> bool:
    """Free starting levels absorb every difference between people, and the terms for those drop out."""
    alone = (
        {column for part in parts for column in part.factor.columns} for parts in fit._process.design.encoder.parts
    )
    return not fit._process.diffuse or {name} in alone


def _overall(row: pd.Series, outcome: str, per: str) -> str:
    if row["lower"] <= 0 <= row["upper"]:
        return f"On average {outcome} shows no clear change: {number(row['estimate'])} {per} ({interval_words(row)})."
    verb = "rises" if row["estimate"] > 0 else "falls"
    return f"On average {outcome} {verb} by {number(abs(row['estimate']))} {per} ({interval_words(_unsigned(row))})."


def _difference(fit: Fit, quantity: Quantity, opening: str) -> str:
    row = intervals(fit, [quantity]).iloc[0]
    if row["lower"] <= 0 <= row["upper"]:
        return f"{opening} not clearly different ({number(row['estimate'])}; {interval_words(row)})."
    direction = "higher" if row["estimate"] > 0 else "lower"
    return f"{opening} {number(abs(row['estimate']))} {direction} ({interval_words(_unsigned(row))})."


def _unsigned(row: pd.Series) -> pd.Series:
    return row if row["estimate"] > 0 else pd.Series({"lower": -row["upper"], "upper": -row["lower"]})


def _comparisons(fit: Fit) -> Iterator[_Comparison]:
    design, groups = fit._process.design, groupings(fit)
    for name in design.formula.covariates:
        if name == RETEST:
            yield _Comparison("Once the test has been taken before", {name: 1.0}, {name: 0.0})
        elif name in groups:
            reference, *others = groups[name]
            for value in others:
                words = f"Where {quoted(name)} is {quoted(level_name(value))} and not {quoted(level_name(reference))}"
                yield _Comparison(words, {name: value}, {name: reference})
        elif name != fit.cohort.time:
            yield _step_in(fit, name)


def _step_in(fit: Fit, name: str) -> _Comparison:
    """One unit, where every unit counts the same; else from the lower quartile to the upper."""
    design = fit._process.design
    values = design.frame[name].to_numpy()[design.visits.first]
    values = values if np.ptp(values) else design.frame[name].to_numpy()
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    low, high = (low, high) if low < high else (values.min(), values.max())
    uses = [[factor for factor in term if name in factor.columns] for term in design.formula.terms]
    if all(len(found) < 2 and all(factor.plain_column for factor in found) for found in uses):
        return _Comparison(f"For each extra unit of {quoted(name)}", {name: low + 1}, {name: low})
    return _Comparison(f"Where {quoted(name)} is {as_given(high)} and not {as_given(low)}", {name: high}, {name: low})
