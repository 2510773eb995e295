"""A column is taken for what its place in the formula says, whatever it is called."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import llt_core as llt
from llt_core.data.cohorts.design import build_design
from llt_core.data.cohorts.newcomers import design_for_newcomers
from llt_core.data.formulas.formula import in_formula, parse_formula
from llt_core.data.preparing import Centre, Preparation
from tests.support.cohorts import cohort_of

WHO = np.arange(48) // 4
TABLE = pd.DataFrame({"id": WHO, "t": np.arange(48) % 4, "y": np.random.default_rng(0).integers(5, 15, 48)})
CODED = TABLE["y"].mask(TABLE.index == 3, 999).mask(TABLE.index == 5, -4)


def design_of(formula, table=TABLE, subject="id"):
    return build_design(llt.Cohort(table, subject, "t"), parse_formula(formula))


def by_subject(*values):
    return np.array(values)[WHO % len(values)]


@pytest.mark.parametrize("name", ["trial1", "Trial 5", "smell_id", "time"])
def test_codes_and_text_are_noted_in_any_outcome(name):
    notes = design_of(f"{in_formula(name)} ~ t", TABLE.assign(**{name: [*map(str, CODED[:-1]), "UNK"]})).notes
    assert "text among its numbers (“UNK”" in notes[0]
    assert "-4 and 999 in 2 rows" in notes[1]


def test_codes_are_noted_in_covariates_but_not_in_times():
    table = TABLE.assign(smell_id=CODED, week=by_subject(-4, 2, 6, 8))
    (note,) = design_of("y ~ t + smell_id + week", table).notes
    assert note.startswith("“smell_id” has -4 and 999")
    assert note in design_of("y ~ t + centred", Centre("smell_id", name="centred").apply(table)).notes


@pytest.mark.parametrize("last", ["12b", "999"])
def test_subjects_are_neither_text_among_numbers_nor_codes(last):
    assert design_of("y ~ t", TABLE.assign(who=by_subject("1", "2", "3", last)), "who").notes == ()


@pytest.mark.parametrize("labels", [("5", "10", "placebo"), ("007", "07", "12"), ("1.1", "1.10", "2")])
def test_c_keeps_every_label(labels):
    design = design_of("y ~ C(x)", TABLE.assign(x=by_subject(*labels)))
    assert design.terms[1:] == tuple(f"C(x)[T.{label}]" for label in labels[1:])
    assert (len(design.frame), design.notes) == (48, ())


def test_usual_blanks_among_numbered_groups_are_missing():
    design = design_of("y ~ C(x)", TABLE.assign(x=by_subject("01", "02", "NA")))
    assert design.terms[1:] == ("C(x)[T.02]",)
    assert design.notes[0].startswith("Left out 16 rows")


@pytest.mark.parametrize("first", [10**12, 10**15])
def test_long_codes_name_different_groups(first):
    design = design_of("y ~ 0 + C(x)", TABLE.assign(x=by_subject(first + 1, first + 2)))
    assert design.terms == (f"C(x)[{first + 1}]", f"C(x)[{first + 2}]")


@pytest.mark.parametrize("term", ["x", "log(x)", "C(x)"])
def test_a_new_persons_covariate_must_be_a_number_if_the_fits_was(term):
    table = TABLE.assign(x=by_subject(10, 20, 30))
    fitted, new = design_of(f"y ~ t + {term}", table), table[4:8]
    with pytest.raises(llt.InputError, match="“x” holds text such as “unknown”"):
        design_for_newcomers(fitted, cohort_of(new.assign(x="unknown")))
    for dtype in ("str", "category"):
        design = design_for_newcomers(fitted, cohort_of(new.astype({"x": dtype})))
        assert_allclose(design.visits.baseline, fitted.visits.baseline[4:8])


def test_a_b_spline_takes_many_rows_at_time_zero():
    times = TABLE["t"] * (1 + WHO / 20)
    assert len(design_of("y ~ bs(t, 6)", TABLE.assign(t=times.mask(TABLE.index % 8 == 1, 0))).terms) == 7


@pytest.mark.parametrize("size", [3, 4, 6])
def test_a_b_spline_has_the_usual_knots_without_ties(size):
    design = design_of(f"y ~ bs(t, {size})", TABLE.assign(t=TABLE["t"] + WHO / 20))
    assert_allclose(design.encoder.matrix(design.frame), formulaic.model_matrix(f"bs(t, df={size})", design.frame))


@pytest.mark.parametrize("outcome", ["after_first_visit", "I(y - after_first_visit)"])
def test_the_retest_term_is_no_outcome(outcome):
    with pytest.raises(llt.InputError, match="cannot be the outcome"):
        design_of(f"{outcome} ~ t")


@pytest.mark.parametrize("make", [cohort_of, Preparation])
def test_a_number_and_its_text_are_one_column_name(make):
    with pytest.raises(llt.InputError, match="Two columns are called “1”"):
        make(pd.concat([TABLE, CODED.rename(1), CODED.rename("1")], axis=1))
