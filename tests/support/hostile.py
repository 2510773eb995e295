"""A simulated cohort whose every name would do something if it were not kept as text."""

from llt_core.data.formulas.formula import in_formula
from tests.support.cohorts import messy_table

# Images name a path on the dashboard's own server, so that nothing could leave the machine even if one were drawn.
SUBJECT, TIME = "@who ![x](/lure.png)", "years*at*visit :smile:"
OUTCOME, GROUP = "=1+1 <img src=/lure.png onerror=window.lured=1>", "-[arm](/lure) </script><b>$x$"
LEVELS = {"a": "+cmd|' /C calc'!A0", "b": "www.example.invalid %{y} **b**"}
FORMULA = f"{in_formula(OUTCOME)} ~ {in_formula(TIME)} * {in_formula(GROUP)}"


def hostile_table():
    table = messy_table(3, 24).assign(surname="Unshared")
    table = table.assign(id="=SECRET(" + table["id"] + ")\"'<i>", group=table["group"].map(LEVELS))
    return table.rename(columns={"id": SUBJECT, "t": TIME, "y": OUTCOME, "group": GROUP})
