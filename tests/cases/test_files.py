"""A file gives the same fit as its clean form, or the user is told what stands in the way."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import llt_core as llt
from llt_core.data.preparing import TimeFromLabels, WideToLong, guess_roles, suggest

EXCEL, SAS, SPSS = pd.Timestamp("1899-12-30"), pd.Timestamp("1960-01-01"), pd.Timestamp("1582-10-14")
WRITERS = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}


def through_csv(table, below=""):
    return llt.read_table((table.to_csv(index=False) + below).encode())


def after_suggested(kind, table):
    """The table after the suggested step of this kind, which must be on offer."""
    steps = [found.step for found in suggest(table, guess_roles(table)) if isinstance(found.step, kind)]
    assert steps, f"No {kind.__name__} is suggested for {list(table.columns)}"
    return steps[0].apply(table)


def has_column(table, values):
    return any(column.tolist() == np.ravel(values).tolist() for _, column in table.items())


@pytest.fixture
def dated(study):
    """Visits seven months apart, on the first of the month."""
    table = study()
    months = (table["id"] + 7 * table["t"]).astype(int)
    dates = pd.to_datetime({"year": 2017 + months // 12, "month": months % 12 + 1, "day": 1})
    return table.assign(t=dates).rename(columns={"t": "visit_date"})


@pytest.fixture
def fit_dates(fit):
    return lambda table: fit(table, "y ~ visit_date * arm", time="visit_date", unit="years")


@pytest.fixture
def scores():
    return np.random.default_rng(3).integers(10, 30, (12, 6))


@pytest.mark.parametrize("lag", [0, 0.1], ids=["same_times", "other_times"])
def test_identifiers_that_restart_in_each_arm_are_noticed(study, fit, agrees, lag):
    """The user is told that one `id` stands in both arms."""
    table = study()
    table["t"] += lag * (table["arm"] == "drug")
    restarted = table.assign(id=(table["id"] - 1) % 12 + 1)
    says = [r"\barm\b", r"\bid\b|identif|(different|two) (people|subjects)|restart"]
    agrees(lambda: fit(through_csv(restarted)), fit(table), says=says, or_note=True)


@pytest.mark.parametrize("error", ["#NULL!", "#DIV/0!"])
def test_spreadsheet_error_is_not_a_group(study, fit, agrees, error):
    """The error is a missing value, or a note speaks of it."""
    table = study()
    lost = table["id"].isin([3, 20])
    awkward = table.assign(arm=table["arm"].mask(lost, error))
    agrees(lambda: fit(through_csv(awkward)), fit(table[~lost]), says=[r"\barm\b", error], or_note=True)


@pytest.mark.parametrize(
    ("kind", "display", "count"),
    [
        ("dta", "%tm", lambda dates: (dates.dt.year - 1960) * 12 + dates.dt.month - 1),
        ("dta", "%tdDD/NN/CCYY", lambda dates: (dates - SAS).dt.days),
        ("xpt", "MONYY7.", lambda dates: (dates - SAS).dt.days),
        ("xpt", "E8601DN10.", lambda dates: (dates - SAS).dt.total_seconds()),
        ("sav", "MOYR8", lambda dates: (dates - SPSS).dt.total_seconds()),
    ],
    ids=["stata_months", "stata_days_with_a_pattern", "sas_monyy", "sas_e8601dn", "spss_moyr"],
)
def test_declared_date_formats_arrive_as_dates(dated, fit_dates, agrees, tmp_path, kind, display, count):
    """The column holds the dates that the file declares, not a count of months, days or seconds."""
    path = tmp_path / f"visits.{kind}"
    counts = dated.assign(visit_date=count(dated["visit_date"]).astype(float))
    WRITERS[kind](counts, str(path), variable_format={"visit_date": display})
    agrees(fit_dates(llt.read_table(path)), fit_dates(dated), rel=0.01)


@pytest.mark.parametrize("pattern", ["%m.%Y", "%Y%m"], ids=["03.2019", "201903"])
def test_month_and_year_is_not_taken_for_a_number(dated, fit_dates, agrees, pattern):
    """The column is read as dates, or the user is told that it looks like months."""
    awkward = dated.assign(visit_date=dated["visit_date"].dt.strftime(pattern))
    says = ["visit_date", r"\b(months?|dates?)\b"]
    agrees(lambda: fit_dates(through_csv(awkward)), fit_dates(dated), says=says, or_note=True, rel=0.01)


@pytest.mark.parametrize("pattern", ["%m/%Y", "%b-%y"], ids=["03/2019", "Mar-19"])
def test_month_and_year_is_not_taken_for_a_label(dated, fit_dates, agrees, pattern):
    """The column is read as dates, or the refusal speaks of months."""
    awkward = dated.assign(visit_date=dated["visit_date"].dt.strftime(pattern))
    agrees(lambda: fit_dates(through_csv(awkward)), fit_dates(dated), says=["visit_date", r"\bmonth"], rel=0.01)


def test_serial_dates_as_time_are_noticed(dated, fit_dates, agrees):
    """Numbers such as 42767 are read as dates, or the user is told that they look like dates."""
    awkward = dated.assign(visit_date=(dated["visit_date"] - EXCEL).dt.days)
    says = ["visit_date", r"(?i)\b(dates?|days|serial)\b"]
    agrees(lambda: fit_dates(through_csv(awkward)), fit_dates(dated), says=says, or_note=True)


def test_serial_numbers_among_dates_are_dates(dated, fit_dates, agrees, tmp_path):
    """Cells that lost their date format are read, or the user is told what they are."""
    cells = dated["visit_date"].astype(object).mask(dated.index % 7 == 3, (dated["visit_date"] - EXCEL).dt.days)
    dated.assign(visit_date=cells).to_excel(path := tmp_path / "visits.xlsx", index=False)
    says = ["visit_date", r"(?i)serial|excel|spreadsheet|counts? of days|format"]
    agrees(lambda: fit_dates(llt.read_table(path)), fit_dates(dated), says=says, or_note=True)


def test_two_row_header_keeps_the_visits(scores, tmp_path):
    """Under a merged row of headings, the suggested reshaping keeps all three visits."""
    with xlsxwriter.Workbook(path := tmp_path / "wide.xlsx") as book:
        sheet = book.add_worksheet()
        for at, visit in enumerate(["Baseline", "Year 1", "Year 2"]):
            sheet.merge_range(0, 1 + 2 * at, 0, 2 + 2 * at, visit)
        sheet.write_row(1, 0, ["id", *["MMSE", "Fluency"] * 3])
        for at, row in enumerate(scores.tolist()):
            sheet.write_row(2 + at, 0, [101 + at, *row])
    long = after_suggested(WideToLong, llt.read_table(path))
    assert has_column(long, scores[:, 0::2]) and has_column(long, scores[:, 1::2]), long.head()
    assert has_column(long, [0, 1, 2] * 12)


def test_survey_export_loses_its_extra_header_rows(study):
    """Qualtrics' rows of questions and import names are left out."""
    table = study()
    names, *rows = table.to_csv(index=False).splitlines()
    questions = "Participant number,Years since you joined,Which group are you in?,Total score"
    imports = ",".join(f'"{{""ImportId"":""QID{number}""}}"' for number in range(1, 5))
    read = llt.read_table("\n".join([names, questions, imports, *rows, ""]).encode())
    assert read.to_dict("list") == table.to_dict("list")


def test_several_tests_in_one_column_are_noticed(study, fit):
    """A note or a refusal names PARAMCD, the column that tells the two tests apart."""
    table = study().rename(columns={"y": "AVAL"})
    other = table.assign(PARAMCD="ADASCOG", AVAL=(70 - 2 * table["AVAL"]).round(2))
    try:
        told = fit(through_csv(pd.concat([table.assign(PARAMCD="MMSE"), other])), "AVAL ~ t * arm").notes
    except llt.InputError as refusal:
        told = [str(refusal)]
    assert any("PARAMCD" in text for text in told), told


def test_value_labels_keep_the_order_of_their_codes(study, fit, agrees, tmp_path):
    """On request the reference is code 1, “Normal”, and not the first label in the alphabet."""
    labels = {1: "Normal", 2: "MCI", 3: "Dementia"}
    table = study()
    table["dx"] = table["id"] % 3 + 1
    pyreadstat.write_sav(table, str(path := tmp_path / "visits.sav"), variable_value_labels={"dx": labels})
    clean = table.assign(dx=pd.Categorical(table["dx"].map(labels), list(labels.values())))
    awkward = fit(llt.read_table(path, label_order="codes"), "y ~ t + dx")
    assert list(awkward.coefficients.index[2:]) == ["dx[T.MCI]", "dx[T.Dementia]"]
    agrees(awkward, fit(clean, "y ~ t + dx"))


def test_composed_and_decomposed_accents_are_one_group(study, fit, agrees):
    """Two spellings that look the same are one group, or get a note."""
    table = study()
    table["arm"] = table["arm"].replace("control", unicodedata.normalize("NFC", "contrôle"))
    awkward = table.assign(arm=table["arm"].mask(table["id"] % 3 == 0, table["arm"].str.normalize("NFD")))
    agrees(lambda: fit(through_csv(awkward)), fit(table), says=[r"\barm\b", "contr"], or_note=True)


def test_one_wild_date_does_not_make_the_file_damaged(dated, fit_dates, agrees, tmp_path):
    """An SPSS file with one date in the year 20190 is read without it, or row 7 is named."""
    seconds = (dated["visit_date"] - SPSS).dt.total_seconds()
    seconds[6] = (np.datetime64("20190-03-01") - np.datetime64("1582-10-14")) / np.timedelta64(1, "s")
    path = tmp_path / "visits.sav"
    pyreadstat.write_sav(dated.assign(visit_date=seconds), str(path), variable_format={"visit_date": "DATE11"})
    agrees(lambda: fit_dates(llt.read_table(path)), fit_dates(dated.drop(index=6)), says=["visit_date", r"\brow 7\b"])


@pytest.mark.parametrize(
    "names",
    [["r3cogtot", "r4cogtot", "r5cogtot"], ["f.20016.0.0", "f.20016.2.0", "f.20016.3.0"]],
    ids=["hrs", "uk_biobank_from_r"],
)
def test_wide_names_with_the_wave_inside_are_recognised(scores, names):
    """The suggested reshaping gives one test at three visits."""
    wide = pd.DataFrame(scores[:, :3], columns=names)
    wide.insert(0, "id", range(101, 113))
    assert has_column(after_suggested(WideToLong, through_csv(wide)), scores[:, :3])


def test_underscore_in_a_visit_label_is_a_decimal_mark(study):
    """M0_5 is month 0.5, or has no time until the user gives one."""
    table = study(times=(0, 0.5, 1, 3, 6))
    labels = table["t"].map({0: "M0", 0.5: "M0_5", 1: "M1", 3: "M3", 6: "M6"})
    timed = after_suggested(TimeFromLabels, through_csv(table.assign(visit=labels).drop(columns="t")))
    assert has_column(timed.fillna(0.5), table["t"]), timed.head()


def test_r_table_with_row_names_and_decimal_commas_is_read(study, fit, agrees):
    """The output of write.table(dec = ",") is split at spaces, even if most columns are text."""
    table = study()
    table["y"] = table["y"].round(1) + 0.05
    lines = ['"id" "site" "sex" "arm" "visit" "t" "y"']
    for at, (who, t, arm, y) in enumerate(table.itertuples(index=False), start=1):
        labels = f'"{at}" "P{who}" "{"AB"[who % 2]}" "{"FMM"[who % 3]}" "{arm}" "V{t:.0f}"'
        lines.append(f"{labels} {t:.0f} {y:.2f}".replace(".", ","))
    agrees(lambda: fit(llt.read_table("\n".join([*lines, ""]).encode())), fit(table))


@pytest.mark.parametrize(
    "below",
    ["\nNote: MMSE, Mini-Mental State Examination; SD, standard deviation.\n", "\nNotes\n1. Scores are raw totals.\n"],
    ids=["with_commas", "under_a_heading"],
)
def test_footnotes_are_not_rows(study, below):
    """Only the table above the footnote is read."""
    table = study()
    assert through_csv(table, below).to_dict("list") == table.to_dict("list")


def test_spss_portable_file_is_read(study, fit, agrees, tmp_path):
    """A .por file gives its table, or a refusal that names the format."""
    table = study()
    pyreadstat.write_por(table.rename(columns=str.upper), str(path := tmp_path / "visits.por"))
    says = ["SPSS", r"(?i)portable|\bpor\b"]
    agrees(lambda: fit(llt.read_table(path).rename(columns=str.lower)), fit(table), says=says)


@pytest.fixture
def trial(study):
    """A trial's analysis file. Every third person left after the second visit, and that score was carried forward."""
    table = study().rename(columns={"id": "USUBJID", "t": "AVISITN", "y": "AVAL"})
    gone = (table["USUBJID"] % 3 == 0) & (table["AVISITN"] > 1)
    table["AVAL"] = table["AVAL"].mask(gone).ffill()
    table.insert(2, "ADY", (56 * table["AVISITN"] + table.index % 11 + 1).mask(gone).ffill())
    return table.assign(DTYPE=np.where(gone, "LOCF", ""))


def test_scores_carried_forward_are_noticed(trial, fit, agrees):
    """The user is told that DTYPE marks scores that were filled in."""
    roles = {"formula": "AVAL ~ AVISITN * arm", "subject": "USUBJID", "time": "AVISITN"}
    clean = fit(trial[trial["DTYPE"] == ""], **roles)
    agrees(lambda: fit(through_csv(trial), **roles), clean, says=["DTYPE", "(?i)LOCF|carried"], or_note=True)


def test_a_count_of_days_is_not_guessed_as_the_outcome(trial):
    """AVAL is guessed as the outcome, and not the study day."""
    assert guess_roles(through_csv(trial)).outcome == "AVAL"


def test_timestamps_with_the_name_of_a_zone_are_times(dated, fit_dates, agrees):
    """“2017-02-01 09:30:00 CET” is read as a time."""
    zones = np.where(dated["visit_date"].dt.month.between(4, 10), "CEST", "CET")
    awkward = dated.assign(visit_date=dated["visit_date"].dt.strftime("%Y-%m-%d 09:30:00 ") + zones)
    agrees(lambda: fit_dates(through_csv(awkward)), fit_dates(dated))


def test_one_wild_date_in_parquet_is_named(dated, fit_dates, agrees, tmp_path):
    """A file with one date in the year 20190 is read without it, or row 7 is named."""
    days = dated["visit_date"].to_numpy().astype("datetime64[D]")
    days[6] = np.datetime64("20190-03-01")
    columns = pa.Table.from_pandas(dated.drop(columns="visit_date")).append_column("visit_date", pa.array(days))
    pq.write_table(columns, path := tmp_path / "visits.parquet")
    agrees(lambda: fit_dates(llt.read_table(path)), fit_dates(dated.drop(index=6)), says=["visit_date", r"\brow 7\b"])


def test_an_invisible_character_makes_no_second_group(study, fit, agrees):
    """A zero-width space pasted after a label leaves one group, or gets a note."""
    table = study()
    awkward = table.assign(arm=table["arm"].mask(table["id"] % 4 == 0, table["arm"] + "\u200b"))
    agrees(lambda: fit(through_csv(awkward)), fit(table), says=[r"\barm\b", "control|drug"], or_note=True)
