"""Figures of changing effects, shared factors and linked series."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from llt_core.data.visits import spread_over
from llt_core.plots.theme import BLUE, GREY, VERMILION, band, line, panels

_MOST_POINTS = 300
_ZERO = {"zeroline": True, "zerolinecolor": GREY, "zerolinewidth": 1}


def effect_paths(paths: pd.DataFrame, constant: pd.DataFrame, time_title: str, outcome_title: str) -> go.Figure:
    """Each term's path against its constant effect. The intercept comes last, as it is seldom the question."""
    terms = sorted(constant.index, key=lambda term: term == "Intercept")
    by_title = {term: (paths[paths["term"] == term], constant.loc[term]) for term in terms}
    columns = 3 if len(terms) > 4 or len(terms) == 3 else 2
    return _against_constant(by_title, columns, time_title, f"Effect on {outcome_title}", "If constant", 280)


def link_paths(paths: pd.DataFrame, averages: pd.DataFrame, time_title: str) -> go.Figure:
    """A row for each measure, and a column for each earlier measure."""
    links = paths[paths["term"] != "Intercept"].groupby(["outcome", "term"], sort=False)
    by_title = {
        f"{term.removeprefix('lag(')[:-1]} → {outcome}": (path, averages.loc[f"{outcome} ~ {term}"])
        for (outcome, term), path in links
    }
    return _against_constant(by_title, min(paths["outcome"].nunique(), 5), time_title, "Link", "Average", 200)


def factor_paths(paths: pd.DataFrame, time_title: str, factor_title: str) -> go.Figure:
    """From `trajectories`, one panel for each subject."""
    subjects = dict(list(paths.groupby("subject", sort=False)))
    alone = len(subjects) == 1
    plot, places = panels(
        [f"Subject {name}" for name in subjects], 4, time_title, factor_title, 320 if alone else 200, shared=True
    )
    for place, path in zip(places, subjects.values(), strict=True):
        traces = _with_band(path.rename(columns={"mean": "estimate"}), "Factor")
        plot.add_traces(traces, place["row"], place["col"])
    return plot.update_yaxes(_ZERO).update_layout(showlegend=False, margin={"t": 30})


def _against_constant(
    paths: Mapping[str, tuple[pd.DataFrame, pd.Series]],
    columns: int,
    x_title: str,
    y_title: str,
    name: str,
    height: int,
) -> go.Figure:
    plot, places = panels(list(paths), columns, x_title, y_title, height)
    traces, rows, cols = list[go.Scatter](), list[int](), list[int]()
    for index, (place, (path, constant)) in enumerate(zip(places, paths.values(), strict=True)):
        ends, shown = path["time"].iloc[[0, -1]], index == 0
        steady = line(ends, [constant["estimate"]] * 2, name, VERMILION, "dash", 1.8, showlegend=shown)
        own = [*_with_band(path, "Path, with its 95% band", shown), steady]
        traces, rows, cols = traces + own, rows + [place["row"]] * len(own), cols + [place["col"]] * len(own)
    return plot.add_traces(traces, rows, cols).update_yaxes(_ZERO)


def _with_band(path: pd.DataFrame, name: str, shown: bool = False) -> list[go.Scatter]:
    path = path.iloc[spread_over(len(path), _MOST_POINTS)]
    mode = "lines+markers" if len(path) <= 30 else "lines"
    centre = line(path["time"], path["estimate"], name, BLUE, mode=mode, showlegend=shown)
    if len(path) > 1:
        return [band(path["time"], path["lower"], path["upper"], name, BLUE), centre]
    return [
        centre.update(
            error_y={"array": path["upper"] - path["estimate"], "arrayminus": path["estimate"] - path["lower"]}
        )
    ]
