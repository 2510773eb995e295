"""Every later release must open version_2.llt, which holds fits to the simulated cohort and diary.

It was written once, by `python -m tests.release.test_version_2`. Never write it again to make a test pass.
"""

import pytest

import llt_core as llt
from tests.release.questions import HERE, ask_fit, fitted
from tests.release.test_release import assert_as_released

KEPT = """llt-reml llt-partition lmem-ar1-slope lmem-gibbs-ar1 lmem-visit messm-scalar-level messm-scalar-collapsed
    messm-two-mcem dynamic-blocked factor-collapsed tvpvar-interwoven dlm-estimated regression-prior"""


@pytest.fixture(scope="module")
def opened():
    return llt.load(HERE / "version_2.llt")


@pytest.mark.parametrize("case", KEPT.split())
def test_a_fit_saved_in_version_2_answers_as_it_did(opened, case):
    assert_as_released(case, ask_fit(opened[case]))


def test_version_2_opens_whole_with_its_comparison(opened):
    assert not opened.notes
    assert opened["comparison"].table["loglik"].to_dict() == {
        "LLT": pytest.approx(fitted("llt-ml").loglik),
        "AR(1)": pytest.approx(fitted("lmem-visit").loglik),
    }


def test_version_1_opens_whole_with_no_note():
    assert [llt.load(HERE / f"{name}.llt").notes for name in ("prepared", "anonymous", "dashboard")] == [()] * 3


if __name__ == "__main__":
    comparison = llt.compare({"LLT": fitted("llt-ml"), "AR(1)": fitted("lmem-visit")})
    llt.save(HERE / "version_2.llt", {case: fitted(case) for case in KEPT.split()} | {"comparison": comparison})
