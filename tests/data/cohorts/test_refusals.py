"""Data that cannot be fitted get one sentence with the cause and the remedy, from every model."""

import pandas as pd
import pytest

import llt_core as llt
from llt_core.errors import CopiedRowsError
from tests.support.cohorts import cohort_of, messy_table

TABLE = messy_table(2, 30).dropna().reset_index(drop=True)
ENTRY = TABLE.groupby("id")["dose"].transform("first") * 5 + 70
CASES = {
    "text outcome": (TABLE, "group ~ t", "“group” holds text", "choose a column of numbers"),
    "unknown column": (TABLE, "y ~ t + Doze", "no column called “Doze”", "did you mean “dose”"),
    "redundant": (
        TABLE.assign(entry=ENTRY, age=ENTRY + TABLE["t"]),
        "y ~ t + entry + age",
        "“entry” and “age”",
        "remove",
    ),
    "constant outcome": (TABLE.assign(y=30), "y ~ t", "“y” is constant", "choose a score that varies"),
    "copied rows": (pd.concat([TABLE, TABLE[:3]]), "y ~ t", "exact copies", "remove the 3 extra rows"),
    "one visit each": (TABLE.drop_duplicates("id"), "y ~ t", "only one visit", "reshape a wide file"),
    "undefined transform": (TABLE, "y ~ log(dose)", "undefined in rows", "shift them first"),
    "subject as a term": (TABLE, "y ~ id", "identifies the subjects", "remove it"),
}


@pytest.mark.parametrize("model", [llt.LLT, llt.LMEM, llt.MESSM])
@pytest.mark.parametrize("case", CASES)
def test_refusal_names_cause_and_remedy(case, model):
    table, formula, cause, remedy = CASES[case]
    before = table.copy()
    with pytest.raises(llt.InputError) as refusal:
        model(formula).fit(cohort_of(table))
    assert cause in str(refusal.value) and remedy in str(refusal.value)
    assert ". " not in str(refusal.value)
    pd.testing.assert_frame_equal(table, before)


def test_removing_the_named_copies_gives_the_clean_fit():
    doubled = cohort_of(pd.concat([TABLE, TABLE[:3]]))
    with pytest.raises(CopiedRowsError) as refusal:
        llt.LLT("y ~ t").fit(doubled)
    fit = llt.LLT("y ~ t").fit(doubled.without_rows(refusal.value.rows))
    assert fit.loglik == pytest.approx(llt.LLT("y ~ t").fit(cohort_of(TABLE)).loglik)


def test_every_row_left_out_is_counted_with_its_reason():
    table = TABLE.copy()
    table.loc[[0, 1], "y"], table.loc[[1, 2], "dose"], table.loc[3, "t"] = None, None, None
    fit = llt.LLT("y ~ t + dose").fit(cohort_of(table))
    assert fit.n_obs == len(table) - 4
    assert [note for note in fit.notes if note.startswith("Left out")] == [
        "Left out 1 row with “t” missing (row 4).",
        "Left out 2 rows with “y” missing (rows 1 and 2).",
        "Left out 1 row with “dose” missing (row 3).",
    ]


def test_dates_give_the_fit_of_years_since_the_first_visit():
    years = TABLE["t"] - TABLE.groupby("id")["t"].transform("min")
    dated = TABLE.assign(t=pd.Timestamp("2010-03-01") + pd.to_timedelta(TABLE["t"] * 365.25, unit="D"))
    fits = [llt.LLT("y ~ t").fit(cohort_of(table)) for table in (dated, TABLE.assign(t=years))]
    assert fits[0].cohort.unit == "years"
    pd.testing.assert_frame_equal(fits[0].coefficients, fits[1].coefficients, rtol=1e-4)
