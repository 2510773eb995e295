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
