"""What a column of text is taken to hold."""

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.metadata import notes_on
from llt_core.data.reading import AmbiguousError, detected
from tests.support.files import column_read, read


@pytest.mark.parametrize("name", ["id", "who"])
@pytest.mark.parametrize(
    "labels", [["007", "07", "7"], ["1.1", "1.10", "1.2"], ["1E2", "100", "3"], ["12", "12b", "3"]]
)
def test_identifiers_that_spell_one_number_stay_apart(name, labels):
    table = read(f"{name},t\n" + "".join(f"{label},{time}\n" for label in labels for time in (0, 1)))
    assert sorted(llt.Cohort(table, name, "t").subjects) == sorted(labels)


@pytest.mark.parametrize("name", ["id", "who"])
def test_long_identifiers_keep_their_digits(name):
    table = read(f"{name},t\n90071992547409921,0\n90071992547409922,0\n,1\n")
    assert table[name].nunique() == 2


def test_groups_called_none_and_na_are_groups():
    table = column_read(["None", "NA", "Mild", ""], "impairment")
    assert table["impairment"].fillna("blank").tolist() == ["None", "NA", "Mild", "blank"]
    assert "“NA” in 1 row, kept as a label" in notes_on(table, ["impairment"])[0]


def test_a_bare_na_is_a_blank_where_r_quoted_all_text():
    table = read('"id","region"\n1,"NA"\n2,NA\n3,"EU"\n')
    assert table["region"].fillna("blank").tolist() == ["NA", "blank", "EU"]


def test_the_decimal_mark_is_decided_for_each_column():
    table = read("id;a;b\n1;0,435;0.5\n2;1,250;1.250\n")
    assert (table["a"].tolist(), table["b"].tolist()) == ([0.435, 1.25], [0.5, 1.25])
    assert detected(table).decimals == {"a": ",", "b": "."}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "12,25"], [1234.5, 12.25]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["−0.5", "+2", "1e-3", ".25"], [-0.5, 2, 0.001, 0.25]),
        (["０．９０３", "２"], [0.903, 2]),
        (["45%", "7,5 %"], [45, 7.5]),
    ],
)
def test_numbers_as_people_write_them(cells, expected):
    assert column_read(cells)["value"].tolist() == expected


@pytest.mark.parametrize(("mark", "other"), [(",", "."), (".", ",")])
def test_a_mark_that_could_be_either_is_asked_about(mark, other):
    cells = [f"1{mark}234", f"12{mark}500"]
    with pytest.raises(AmbiguousError, match=r"could be 1\.234 or 1234") as question:
        column_read(cells)
    assert question.value.option == "decimal"
    assert column_read(cells, decimal=mark)["value"].tolist() == [1.234, 12.5]
    assert column_read(cells, decimal=other)["value"].tolist() == [1234, 12500]


def test_other_columns_settle_a_mark_only_if_they_use_it_as_their_decimal():
    assert read("id;a;b\n1;0,5;1,234\n")["b"][0] == 1.234
    with pytest.raises(AmbiguousError):
        read("id;a;b\n1;0,5;1.234\n")


def test_a_decimal_comma_far_down_a_column_is_not_missed():
    assert column_read(["7"] * 3000 + ["2,5"])["value"].iloc[-1] == 2.5


def test_usual_blanks_are_missing_and_other_text_is_listed():
    table = column_read(["12", ".", "NA", "n/a", "#N/A", "UNK", "<100", "(3)", "14", "45%"])
    np.testing.assert_array_equal(table["value"], [12, *[np.nan] * 7, 14, np.nan])
    assert notes_on(table, ["value"]) == (
        "“value” holds text among its numbers (“UNK”, “<100”, “(3)” and “45%”; rows 6, 7, 8 and 10), taken as missing.",
    )


def test_a_column_of_mostly_unknowns_is_still_numbers():
    assert column_read(["UNK"] * 8 + ["3", "4"])["value"].sum() == 7


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%d-%b-%Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y年%m月%d日",
        "%Y-%m-%dT%H:%M:%SZ",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates_as_people_write_them(pattern):
    dates = pd.to_datetime(["2026-02-13 00:30", "2025-03-01 12:15", "2024-12-02 17:45"])
    dates = dates if "%M" in pattern else dates.normalize()
    assert column_read(dates.strftime(pattern), "visit_date")["visit_date"].tolist() == dates.tolist()


def test_dates_become_years_since_the_first_visit():
    cohort = llt.Cohort(read("id,seen\n1,13.02.2026\n1,13.02.2022\n2,01.03.2020\n"), "id", "seen")
    assert (cohort.unit, cohort.times.tolist()) == ("years", [1461 / 365.25, 0, 0])


def test_unclear_day_and_month_are_asked_about_when_the_column_is_used():
    cells = ["01/02/2026", "03/04/2026"]
    table = column_read(cells, "seen")
    assert detected(table).unclear_dates == ("seen",)
    with pytest.raises(AmbiguousError, match="could be 1 February 2026 or 2 January 2026"):
        llt.Cohort(table, "id", "seen")
    assert column_read(cells, "seen", date_order="dmy")["seen"].dt.month.tolist() == [2, 4]
    assert column_read(cells, "seen", date_order="mdy")["seen"].dt.month.tolist() == [1, 3]


def test_one_column_never_mixes_two_orders():
    table = column_read(["13/02/2026", "02/14/2026"], "seen")
    assert "two orders" in notes_on(table, ["seen"])[0]


def test_impossible_dates_are_listed():
    table = column_read(["13/02/2026", "31/02/2026", "14/03/2026", "pending"], "seen")
    assert table["seen"].isna().tolist() == [False, True, False, True]
    assert "rows 2 and 4" in notes_on(table, ["seen"])[0]
