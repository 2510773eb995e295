"""A column computed from time gives the rates, means and forecasts of the same thing written in the formula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import llt_core as llt
from tests.support.cohorts import cohort_of


def table_of(uneven, visits=6):
    rng, who = np.random.default_rng(0), np.repeat(np.arange(60), visits)
    t = np.tile(np.arange(float(visits)), 60)
    t += (t > 0) * rng.uniform(-0.3, 0.3, len(t)) * uneven
    table = pd.DataFrame({"id": who, "t": t, "g": who % 2, "arm": np.array(["a", "b", "c"])[who % 3]})
    table["age0"] = rng.uniform(60, 85, 60).round(1)[who]
    return table.assign(y=rng.normal(0, 2, 60)[who] - t * (1 + table["g"]) - 0.2 * t**2 + rng.standard_normal(len(t)))


def answers(table, formula, by):
    fit = llt.LLT(formula).fit(cohort_of(table))
    tables = llt.slopes(fit, by=by, window=(1, 4)), llt.adjusted_means(fit, [0, 1, 3, 5], by=by)
    return np.concatenate([*(one[["estimate", "se"]].to_numpy().ravel() for one in tables), fit.forecast(1.0)["mean"]])


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(
    ("columns", "hand_made", "written", "by"),
    [
        ({"x": "t * g"}, "t + g + x", "t * g", "g"),
        ({"x": "(t - 2.5) * (g - 0.5)"}, "t + g + x", "t * g", "g"),
        ({"x": "t * age0"}, "t + age0 + x + g", "t * age0 + g", "g"),
        ({"x": "t * (arm == 'b')", "z": "t * (arm == 'c')"}, "t + arm + x + z", "t * arm", "arm"),
        ({"x": "(t - 2) ** 2", "z": "x * g"}, "z + x + t * g", "(t + t^2) * g", "g"),
        ({"x": "t ** 3"}, "t + x + g", "t + t^3 + g", "g"),
        ({"x": "(t - 2) * (t > 2)"}, "(t + x) * g", "(t + pmax(t - 2, 0)) * g", "g"),
        ({"x": "(t - 2) * (t > 2) * g"}, "t + g + x", "t + g + pmax(t - 2, 0):g", "g"),
        ({"x": "1 * (t > 0)"}, "t + x * arm", "t + I(t > 0) * arm", "arm"),
        ({"x": "g * (t > 2.5)"}, "t + g + x", "t + g + I(t > 2.5):g", "g"),
        ({"age": "age0 + t", "x": "age ** 2"}, "x + age + g", "I(age0 + t) + I((age0 + t)^2) + g", "g"),
    ],
)
def test_a_hand_made_column_moves_as_its_formula_would(uneven, columns, hand_made, written, by):
    table = table_of(uneven)
    for name, expression in columns.items():
        table[name] = table.eval(expression, engine="python")
    assert_allclose(answers(table, f"y ~ {hand_made}", by), answers(table, f"y ~ {written}", by), 2e-3, 2e-3)


def test_a_column_saved_with_two_decimals_still_moves():
    table = table_of(True).assign(x=lambda rows: (rows["t"] ** 2).round(2))
    assert_allclose(answers(table, "y ~ t + x", None), answers(table, "y ~ t + t^2", None), 5e-3, 5e-3)


def test_a_square_is_known_from_three_visits():
    table = table_of(False, 3).assign(x=lambda rows: rows["t"] ** 2)
    assert_allclose(answers(table, "y ~ t + x", None), answers(table, "y ~ t + t^2", None), 1e-4, 1e-4)


@pytest.mark.parametrize("term", ["visit", "C(number)"])
def test_labels_of_visits_that_come_early_and_late_give_each_visits_mean(term):
    table = table_of(True).assign(number=lambda rows: rows["t"].round())
    table["visit"] = table["number"].map("V{:.0f}".format)
    fit = llt.LMEM(f"y ~ {term}", None).fit(cohort_of(table))
    assert_allclose(llt.adjusted_means(fit)["estimate"], table.groupby("number")["y"].mean())


def test_time_since_entry_moves_when_time_is_age():
    table = table_of(True).assign(age=lambda rows: rows["age0"] + rows["t"], post=lambda rows: 1.0 * (rows["t"] > 0))
    fit = llt.LLT("y ~ t + post").fit(llt.Cohort(table, "id", "age"))
    last = fit.trajectories("filtered").groupby("subject")["mean"].last()
    assert_allclose(fit.forecast(2.0)["mean"] - last.to_numpy(), 2 * fit.coefficients.loc["t", "estimate"])


def test_a_column_that_follows_no_rule_is_held_and_named():
    rng, table = np.random.default_rng(1), table_of(True)
    table["ill"] = 1.0 * (table["t"] > rng.uniform(0, 8, 60)[table["id"]])
    table["mood"] = rng.standard_normal(len(table))
    fit = llt.LLT("y ~ t + ill + mood").fit(cohort_of(table))
    assert llt.slopes(fit)["estimate"].item() == pytest.approx(fit.coefficients.loc["t", "estimate"])
    assert [name for name in ("ill", "mood") for note in fit.notes if name in note and "held" in note] == [
        "ill",
        "mood",
    ]
    assert [sentence[:5] for sentence in llt.findings(fit) if "was held" in sentence] == ["“ill”"]
    with pytest.raises(llt.InputError, match="“ill” changes with time"):
        llt.slopes(llt.LLT("y ~ ill").fit(cohort_of(table)))


def test_a_product_with_a_held_column_moves():
    table = table_of(True)
    table["ill"] = 1.0 * (table["t"] > np.random.default_rng(1).uniform(-2, 8, 60)[table["id"]])
    table["x"] = table["t"] * table["ill"]
    assert_allclose(answers(table, "y ~ t + ill + x", "ill"), answers(table, "y ~ t * ill", "ill"), 1e-3, 1e-3)


def test_a_flag_that_follows_time_can_still_be_asked_for_by_name():
    fit = llt.LLT("y ~ t + post").fit(cohort_of(table_of(False).assign(post=lambda rows: 1 * (rows["t"] > 0))))
    before, after = llt.adjusted_means(fit, 2, by="post")["estimate"]
    assert after - before == pytest.approx(fit.coefficients.loc["post", "estimate"])
