"""Figures of single subjects."""

from collections.abc import Callable, Mapping

import pandas as pd
import plotly.graph_objects as go

from llt_core.plots.theme import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    colour,
    dash,
    figure,
    line,
    panels,
    points,
    with_band,
)

_STYLES = {
    "smoothed": (BLUE, "solid"),
    "filtered": (GREEN, "dash"),
    "predicted": (ORANGE, "dot"),
    "forecast": (VERMILION, "dash"),
}


def subject_path(
    paths: Mapping[str, pd.DataFrame],
    scores: pd.DataFrame,
    expected: pd.DataFrame | None,
    time_title: str,
    outcome_title: str,
    expected_name: str,
) -> go.Figure:
    """`paths` holds one subject's trajectories by kind, and perhaps the "forecast"; `expected` is the mean curve."""
    plot = figure(time_title, outcome_title, height=430)
    if expected is not None:
        plot.add_trace(line(expected["time"], expected["estimate"], expected_name, GREY, "longdash", 1.5))
    for kind, path in paths.items():
        plot.add_traces(with_band(path, _centre(path), kind.capitalize(), *_STYLES[kind]))
    return plot.add_trace(_scores(scores))


def subject_grid(paths: pd.DataFrame, time_title: str, outcome_title: str) -> go.Figure:
    """From `paths_to_show`, one panel for each subject."""
    return subject_panels(
        paths,
        lambda path: [*with_band(path, _centre(path), "Smoothed", BLUE), _scores(path, 6)],
        time_title,
        outcome_title,
    )


def subject_panels(
    paths: pd.DataFrame,
    draw: Callable[[pd.DataFrame], list[go.Scatter]],
    x_title: str,
    y_title: str,
    prefix: str = "",
    row_height: int = 190,
) -> go.Figure:
    """`draw` makes one subject's traces, and `prefix` stands before each identifier."""
    subjects = dict(list(paths.groupby("subject", sort=False)))
    plot, places = panels([f"{prefix}{name}" for name in subjects], 4, x_title, y_title, row_height, shared=True)
    for place, path in zip(places, subjects.values(), strict=True):
        plot.add_traces(draw(path), place["row"], place["col"])
    return plot.update_layout(showlegend=False, margin={"t": 30})


def subject_under_models(paths: Mapping[str, pd.DataFrame], time_title: str, outcome_title: str) -> go.Figure:
    """One subject's trajectory under each model."""
    plot = figure(time_title, outcome_title, height=420)
    for index, (name, path) in enumerate(paths.items()):
        plot.add_trace(line(path["time"], path[_centre(path)], name, colour(index), dash(index)))
    return plot.add_trace(_scores(next(iter(paths.values()))))


def _centre(path: pd.DataFrame) -> str:
    """The median where the table has one, since a mixture's mean can run far outside its band."""
    return "median" if "median" in path else "mean"


def _scores(path: pd.DataFrame, size: int = 9) -> go.Scatter:
    return points(path["time"], path["observed"], "Scores", size=size)
