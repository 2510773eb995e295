"""From a file as it arrives, by guessed roles and suggested steps, to the cohort that was meant."""

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.examples.cohorts import EXAMPLES, simulated_clinic
from llt_core.data.metadata import notes_on
from llt_core.data.preparing import MarkAsGroups, MarkMissing, Preparation, guess_roles, suggest
from tests.support.files import read, saved


def prepared(table):
    """The table and its roles once every suggestion has been taken."""
    preparation, roles = Preparation(table), guess_roles(table)
    while suggestions := suggest(preparation.table, roles):
        preparation, roles = preparation.then(suggestions[0].step), suggestions[0].roles
        assert len(preparation.steps) < 6
    return preparation.table, roles


def visits_of(text):
    table, roles = prepared(read(text))
    cohort = llt.Cohort(table, roles.subject, roles.time, roles.unit)
    return cohort.times.tolist(), table[roles.outcome].tolist(), cohort.unit


@pytest.mark.parametrize("name", EXAMPLES)
def test_clean_tables_have_their_roles_guessed_and_need_no_step(name):
    example = EXAMPLES[name]
    table = read(example.load().to_csv(index=False))
    roles = guess_roles(table)
    assert (roles.subject, roles.time, roles.unit) == (example.subject, example.time, example.unit)
    assert suggest(table, roles) == ()
    assert guess_roles(table.sample(frac=1, random_state=0)) == roles


@pytest.mark.parametrize(
    ("header", "times", "unit"),
    [
        ("id,mmse_1,mmse_2,mmse_3", [1, 2, 3], None),
        ("id,y0,y4,y6", [0, 4, 6], None),
        ("id,bdi.pre,bdi.2m,bdi.10m", [0, 2, 10], "months"),
        ("id,T1_score,T2_score,T10_score", [1, 2, 10], None),
        ("id,week0,week4,week12", [0, 4, 12], "weeks"),
        ("id,moca_pre,moca_post,moca_followup", [0, 1, 2], None),
        ("id,0,6,12", [0, 6, 12], None),
    ],
)
def test_wide_files(header, times, unit):
    assert visits_of(f"{header}\n1,25,24,23\n2,29,27,28\n") == (times * 2, [25, 24, 23, 29, 27, 28], unit)


def test_wide_columns_in_any_order_with_several_tests_and_no_identifier():
    table, roles = prepared(read("sex,mmse_2,fluency_1,mmse_1,fluency_2\nF,24,18,25,17\nM,27,21,29,20\n"))
    assert table[[roles.subject, "sex", roles.time, "mmse", "fluency"]].to_numpy().tolist() == [
        [1, "F", 1, 25, 18],
        [1, "F", 2, 24, 17],
        [2, "M", 1, 29, 21],
        [2, "M", 2, 27, 20],
    ]


def test_wide_times_come_from_matching_date_columns():
    text = "id,date_1,mmse_1,date_2,mmse_2\n1,2020-01-01,25,2024-01-01,24\n2,2012-05-01,29,2020-05-01,27\n"
    assert visits_of(text) == ([0, 4, 0, 8], [25, 24, 29, 27], "years")


@pytest.mark.parametrize(
    ("labels", "times", "unit"),
    [
        (["m108", "bl", "m06"], [108, 0, 6], "months"),
        (["Baseline", "Week 8", "Week 12"], [0, 8, 12], "weeks"),
        (["6 months", "1 year", "3 months"], [6, 12, 3], "months"),
        (["visit_1_arm_1", "visit_10_arm_1", "visit_2_arm_1"], [1, 10, 2], None),
        (["bl", "6", "12"], [0, 6, 12], None),
        (["2020-01-01", "2024-01-01", "2028-01-01"], [0, 4, 8], "years"),
    ],
)
def test_visit_labels(labels, times, unit):
    rows = "".join(f"{who},{label},{20 + who + at}\n" for who in (1, 2) for at, label in enumerate(labels))
    assert visits_of("id,visit,mmse\n" + rows) == (times * 2, [21, 22, 23, 22, 23, 24], unit)


@pytest.mark.parametrize(
    ("name", "start", "per_day"), [("date", 43831, 1), ("date", 13.8e9, 86400), ("timestamp", 1.5e12, 864e5)]
)
def test_dates_written_as_counts(name, start, per_day):
    rows = "".join(f"{who},{start + per_day * (who + 1461 * at):.0f},{who + at}\n" for who in (1, 2) for at in (0, 1))
    times, _, unit = visits_of(f"id,{name},mmse\n{rows}")
    assert (times, unit) == (pytest.approx([0, 4, 0, 4]), "years")


def test_unclear_dates_get_a_suggestion_for_each_reading():
    table = read("id,date,mmse\n1,01/02/2020,25\n1,01/03/2020,24\n2,01/02/2020,20\n2,01/03/2020,21\n")
    gaps = {s.roles.unit: s.step.apply(table)[s.roles.time].max() for s in suggest(table, guess_roles(table))}
    assert gaps == pytest.approx({"weeks": 29 / 7, "hours": 24})


NACC = """NACCID,VISITMO,VISITDAY,VISITYR,NACCAGE,EDUC,NACCMMSE,TRAILB,ANIMALS,MEMZ
NACC1,1,1,2012,88,99,28,88,-4,-4
NACC1,1,1,2020,96,99,88,95,20,-2.5
NACC2,6,1,2012,91,16,96,996,97,0.3
NACC2,6,1,2016,95,16,22,300,12,-3.1
NACC3,6,1,2016,98,12,-4,98,15,1.2
"""


def test_nacc_codes_are_proposed_only_where_they_cannot_be_real():
    expected = {"EDUC": (99,), "NACCMMSE": (-4, 88, 96), "TRAILB": (996,), "ANIMALS": (-4, 97)}
    table = read(NACC)
    assert suggest(table, guess_roles(table))[0].step == MarkMissing.preset(table, "NACC") == MarkMissing(expected)


def test_codes_are_warned_of_until_they_are_marked():
    table = read(NACC)
    assert table["NACCMMSE"].max() == 96
    assert "look like codes" in notes_on(table, ["NACCMMSE"])[0]
    assert notes_on(prepared(table)[0], ["NACCMMSE"]) == (
        "“NACCMMSE” has 3 values marked as missing (coded -4, 88 and 96).",
    )


def test_nacc_dates_in_three_columns():
    times, _, unit = visits_of(NACC)
    assert (times, unit) == ([0, 8, 0, 4, 0], "years")


def test_adni_codes():
    table = read("RID,VISCODE,MMSE,ADAS13,change\n1,bl,28,0,-1\n1,m06,-1,-4,-4\n2,bl,25,-1,-2\n2,m06,24,12.3,3\n")
    assert suggest(table, guess_roles(table))[0].step == MarkMissing({"MMSE": (-1,), "ADAS13": (-4, -1)})


def test_redcap_keeps_its_follow_up():
    table, roles = prepared(
        read("""record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,sex,moca,gds
1,baseline_arm_1,,,F,27,
1,baseline_arm_1,mood,1,,,3
1,month_6_arm_1,,,,26,
1,month_6_arm_1,mood,1,,,4
1,month_6_arm_1,mood,2,,,5
2,baseline_arm_1,,,M,22,
2,month_6_arm_1,,,,20,
""")
    )
    assert table[[roles.subject, roles.time, "sex", "moca", "gds"]].fillna(-1).to_numpy().tolist() == [
        [1, 0, "F", 27, 3],
        [1, 6, "F", 26, 4],
        [1, 6, "F", -1, 5],
        [2, 0, "M", 22, -1],
        [2, 6, "M", 20, -1],
    ]


def test_coded_groups_near_twins_and_words_among_doses():
    table = pd.DataFrame({"id": np.arange(12) // 2, "years": np.arange(12) % 2, "mmse": np.arange(12)})
    table["group"], table["sex"] = table["id"] % 3 + 1, ["Male"] * 4 + ["male "] * 2 + ["Female"] * 6
    table["dose"] = ["placebo"] * 4 + ["10"] * 4 + ["20"] * 4
    table = read(table.to_csv(index=False))
    assert "“Male” and “male”" in notes_on(table, ["sex"])[0]
    assert [suggestion.step for suggestion in suggest(table, guess_roles(table))] == [
        MarkAsGroups("group"),
        MarkAsGroups("sex", merge={"male": "Male"}),
        MarkAsGroups("dose"),
    ]


@pytest.fixture(scope="module")
def clinic():
    table = simulated_clinic(40)[["id", "years", "fluency", "apoe4"]]
    return table.assign(years=table.groupby("id").cumcount()).query("years < 4")


def fitted(table, formula="fluency ~ years * apoe4", time="years"):
    return llt.LLT(formula).fit(llt.Cohort(table, "id", time))


def test_a_wide_spss_file_gives_the_fit_of_the_clean_table(clinic, tmp_path):
    wide = clinic.pivot(index=["id", "apoe4"], columns="years", values="fluency").fillna(99).add_prefix("fluency_y")
    missing = {name: [99] for name in wide.columns}
    wide = wide.reset_index().rename_axis(columns=None).assign(apoe4=lambda t: (t["apoe4"] == "yes") * 1.0)
    data = saved(wide, "sav", tmp_path, missing_ranges=missing, variable_value_labels={"apoe4": {0: "no", 1: "yes"}})
    pd.testing.assert_frame_equal(fitted(prepared(read(data))[0]).coefficients, fitted(clinic).coefficients)


def test_shuffled_copied_and_blank_rows_leave_the_fit_as_it_is_and_are_counted(clinic):
    blanks = pd.DataFrame({"id": "SIM0001", "years": [8, 9], "fluency": [None, 20], "apoe4": ["no", None]})
    messy = pd.concat([clinic, clinic.head(3), blanks]).sample(frac=1, random_state=0)
    fit = fitted(prepared(read(messy.to_csv(index=False)))[0])
    assert fit.loglik == pytest.approx(fitted(clinic).loglik, abs=1e-8)
    for name in ("fluency", "apoe4"):
        assert any(f"Left out 1 row with “{name}” missing" in note for note in fit.notes)


def test_awkward_names_and_a_chosen_reference_reach_the_fit(clinic):
    table = read(clinic.rename(columns={"fluency": "Trails B (sec)", "years": "年齢", "apoe4": "class"}).to_csv())
    fit = fitted(MarkAsGroups("class", "yes").apply(table), "`Trails B (sec)` ~ 年齢 + class", "年齢")
    usual = fitted(clinic, "fluency ~ years + apoe4").coefficients["estimate"]
    assert fit.coefficients["estimate"].iloc[1:].tolist() == pytest.approx([usual.iloc[1], -usual.iloc[2]])


def test_age_entry_age_and_time_are_named_as_redundant():
    table = simulated_clinic(20).eval("age = entry_age + years")
    with pytest.raises(llt.InputError, match="“age”, “entry_age” and “years” are redundant"):
        fitted(table, "fluency ~ age + entry_age + years")


def test_codes_are_proposed_in_scores_named_like_a_visit_or_an_identifier():
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 999, 999], "week": [-4, 8] * 6})
    scores = dict.fromkeys(["trial1", "Trial 5", "smell_id"], (5, 6, 7, 6, 5, 999) * 2)
    table = table.assign(**scores, patient_no=table["id"], visit=[1, 2] * 5 + [1, 99], days_1=table["week"])
    expected = MarkMissing(dict.fromkeys(scores, (999,)))
    assert suggest(table, guess_roles(table))[0].step == MarkMissing.preset(table, "ADNI") == expected
