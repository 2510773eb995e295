"""The names and files that the docs' examples take for granted. All of it is simulated."""

import numpy as np
import pandas as pd

import llt_core as llt
from llt_core.data.examples.cohorts import simulated_clinic


def setting_in(folder):
    clinic, rng = simulated_clinic(40), np.random.default_rng(0)
    table = clinic.assign(
        score=clinic["fluency"],
        apoe=clinic["apoe4"],
        group=clinic["sex"],
        age=clinic["entry_age"],
        memory=clinic["story_recall"],
        recall=clinic["story_recall"],
        speed=clinic["trails_b"],
        RNA=10 ** (clinic["fluency"] / 5),
    )
    table.to_excel(folder / "visits.xlsx", sheet_name="2025", index=False)
    table.to_csv(folder / "large.csv", index=False)
    diary = pd.DataFrame(rng.standard_normal((60, 3)), columns=["mood", "stress", "sleep"]).assign(
        id="P07", day=range(60)
    )
    one = np.ones((1, 1))
    return {
        "llt": llt,
        "pd": pd,
        "table": table,
        "new_rows": table.head(3),
        "cohort": llt.Cohort(table, "id", "years"),
        "diaries": llt.Cohort(diary, "id", "day"),
        "formula": "score ~ years * apoe",
        "y": rng.standard_normal((8, 1)),
        "m0": np.zeros(1),
        **dict.fromkeys(["F", "G", "V", "W", "C0"], one),
    }
