"""Single series to try the models of several measures on."""

import numpy as np
import pandas as pd

from llt_core.data.examples.cohorts import Example


def us_economy() -> pd.DataFrame:
    """The four variables of Chan and Jeliazkov (2009), in per cent; growth and inflation are at yearly rates."""
    from statsmodels.datasets import macrodata

    data = macrodata.load_pandas().data
    columns = {
        "country": "US",
        "year": data["year"] + (data["quarter"] - 1) / 4,
        "growth": 400 * np.log(data["realgdp"]).diff(),
        "unemployment": data["unemp"],
        "interest": data["tbilrate"],
        "inflation": data["infl"],
    }
    return pd.DataFrame(columns).iloc[1:].reset_index(drop=True)


def simulated_diary(days: int = 240, seed: int = 3) -> pd.DataFrame:
    """Stress lowers the next day's mood, by 0.7 a point at first and not at all by the end. Some days are missed."""
    rng, values = np.random.default_rng(seed), np.zeros((days, 3))
    for day, strength in enumerate(np.linspace(-0.7, 0, days)[1:], start=1):
        links = np.array([[0.3, strength, 0.25], [0.0, 0.5, 0.0], [0.0, -0.3, 0.2]])
        values[day] = links @ values[day - 1] + rng.normal(0, [0.7, 1.1, 0.8])
    table = pd.DataFrame((values + np.array([6, 4, 7])).round(1), columns=["mood", "stress", "sleep"])
    table.insert(0, "day", np.arange(1.0, days + 1))
    table.insert(0, "id", "SIM0001")
    return table[rng.random(days) > 0.1].reset_index(drop=True)


SERIES = {
    "diary": Example(
        "Mood diary (simulated)",
        "One simulated person's mood, stress and sleep over 240 days. The hold of stress on the next day's mood fades.",
        "Simulated.",
        simulated_diary,
        subject="id",
        time="day",
        unit="days",
        formula="mood + stress + sleep ~ 1",
        simulated=True,
    ),
    "economy": Example(
        "US economy",
        "Output growth, unemployment, the interest rate and inflation, each quarter from 1959 to 2009.",
        "Federal Reserve Bank of St. Louis and US Bureau of Labor Statistics; macrodata in statsmodels.",
        us_economy,
        subject="country",
        time="year",
        unit="years",
        formula="growth + unemployment + interest + inflation ~ 1",
    ),
}
