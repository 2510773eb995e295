"""Times proposed from visit labels and from the ends of column names."""

import pytest

from llt_core.data.preparing.labels import repeated_measures, schedule_of


@pytest.mark.parametrize(
    "labels",
    [
        ["Baseline", "Visit 2 Month 6", "Visit 3 Month 12"],
        ["baseline_arm_1", "visit_2_month_6_arm_1", "visit_3_month_12_arm_1"],
        ["V1M0", "V2M6", "V3M12"],
        ["Visit 1 (Baseline)", "Visit 2 (6 months)", "Month 12 Visit 3"],
        ["bl", "visit 6 months", "visit_12_months"],
    ],
)
def test_a_visits_number_is_not_its_time(labels):
    schedule = schedule_of(labels)
    assert (schedule.times, schedule.unit) == (dict(zip(labels, [0, 6, 12], strict=True)), "months")


@pytest.mark.parametrize("label", ["cycle 2 day 1", "1 year 6 months", "visit 1 year 6 months", "Year 1 Month 6"])
def test_a_label_with_two_readings_is_left_to_the_user(label):
    assert schedule_of(["bl", "m06", label]).times[label] is None


@pytest.mark.parametrize("pattern", ["mmse_{}", "mmse.{}", "y{}", "mmse_{}y", "week{}", "t{}_mmse", "{}"])
@pytest.mark.parametrize("times", [[0, 0.05, 0.5, 1, 1.5], [0.5, 1.5]])
def test_fractional_visits_belong_to_their_test(pattern, times):
    names = [pattern.format(time) for time in times]
    (columns,) = repeated_measures(names).values()
    assert {columns[label]: time for label, time in schedule_of(list(columns)).times.items()} == dict(
        zip(names, times, strict=True)
    )


@pytest.mark.parametrize("stems", [["adas11", "adas13"], ["item_1", "item_2"], ["pm2.5"]])
def test_a_point_after_a_numbered_test_is_no_decimal(stems):
    expected = {stem: {visit: f"{stem}.{visit}" for visit in ("0", "6")} for stem in stems}
    assert repeated_measures(name for columns in expected.values() for name in columns.values()) == expected


@pytest.mark.parametrize(
    ("pattern", "stems"),
    [
        ("{stem[0]}{wave}{stem[1]}", [("r", "cogtot"), ("r", "ser7"), ("s", "cogtot"), ("r", "tr20")]),
        ("{stem[0]}-{wave}.{stem[1]}", [("20016", "0"), ("20023", "0"), ("399", "1"), ("399", "2")]),
        ("n_{stem[0]}_{wave}_{stem[1]}", [("20016", "0"), ("399", "1")]),
        ("p{stem}_i{wave}", ["20016", "20023"]),
        ("w{wave}{stem}", ["mmse", "fluency"]),
        ("mmse_v{wave}_{stem}", ["total", "recall"]),
        ("cog{wave}{stem}", ["tot"]),
        ("{stem}_Time point {wave}", ["MMSE", "Trails B"]),
    ],
)
def test_the_wave_may_stand_anywhere_in_a_name(pattern, stems):
    expected = [[pattern.format(stem=stem, wave=wave) for wave in (0, 2, 3)] for stem in stems]
    families = repeated_measures(["f.eid", "apoe4", *(name for names in expected for name in names)])
    assert [list(columns.values()) for columns in families.values()] == expected
    assert all(list(schedule_of(list(columns)).times.values()) == [0, 2, 3] for columns in families.values())


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["Baseline", "Year 1", "Year 2"], [0, 1, 2]),
        (["Pre-test", "6-month", "1 year"], [0, 6, 12]),
        (["m0", "m0_5", "m1", "m1_5"], [0, 0.5, 1, 1.5]),
        (["0", "0_25", "1", "2_5"], [0, 0.25, 1, 2.5]),
        (["0y", "0p5y", "1y"], [0, 0.5, 1]),
    ],
)
def test_labels_give_the_same_times_in_cells_and_in_names(labels, times):
    assert list(schedule_of(labels).times.values()) == times
    families = repeated_measures(f"{test}_{label}" for label in labels for test in ("MMSE", "Fluency"))
    assert list(families) == ["MMSE", "Fluency"]
    assert list(schedule_of(list(families["MMSE"])).times.values()) == times


def test_an_underscore_that_is_no_decimal_mark():
    assert list(schedule_of(["bl", "visit_2_5_months", "m6", "m6_12"]).times.values()) == [0, 5, 6, None]
    assert repeated_measures(["adas13_0", "adas13_5"]) == {"adas13": {"0": "adas13_0", "5": "adas13_5"}}
