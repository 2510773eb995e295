"""Slopes, adjusted means and joint tests against emmeans and lmerTest; contrasts.R made the figures."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import llt_core as llt
from llt_core.data.examples.cohorts import EXAMPLES

CASES = json.loads(Path(__file__).with_name("contrasts.json").read_text())


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case["formula"])
def case(request):
    formula = request.param["formula"].replace("status", "C(status)")
    model = llt.LMEM(formula, correlation=None, random_slope=request.param["random_slope"])
    return model.fit(EXAMPLES["liver"].cohort()), request.param


def assert_matches(ours, theirs, sign=1):
    assert (np.abs(sign * ours["estimate"] - theirs["estimate"]) < 1e-3 * ours["se"]).all()
    assert_allclose(ours["se"], theirs["se"], rtol=1e-3)
    assert_allclose(ours["df"], theirs["df"], rtol=5e-3)


def test_adjusted_means(case):
    fit, reference = case
    assert_matches(llt.adjusted_means(fit, [0, 3], by="status"), reference["means"])


def test_slopes_and_their_differences(case):
    fit, reference = case
    table = llt.slopes(fit, by="status", window=(1, 5))
    assert table[["group", "minus"]].fillna("").sum(axis=1).tolist() == ["0", "1", "2", "10", "20", "21"]
    assert_matches(table[:3], reference["slopes"])
    assert_matches(table[3:], reference["differences"], sign=-1)


def test_joint_tests(case):
    fit, reference = case
    ours = llt.joint_tests(fit).rename(index=lambda term: term.replace("C(status)", "status"))
    assert list(ours.index) == [test["term"] for test in reference["joint"]]
    for test in reference["joint"]:
        # R's spline has another basis. F does not depend on the basis, but the error's df does a little,
        # and the test of the groups alone then refers to another time.
        spline = "ns(" in reference["formula"]
        if spline and test["term"] == "status":
            continue
        row = ours.loc[test["term"]]
        assert (row["df1"], row["f"]) == (test["df1"], pytest.approx(test["f"], rel=2e-3))
        assert row["df2"] == pytest.approx(test["df2"], rel=0.02 if spline else 5e-3)
        assert np.log(row["p"]) == pytest.approx(np.log(test["p"]), rel=5e-3)
