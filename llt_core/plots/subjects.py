"""Figures of single subjects."""

from collections.abc import Callable, Collection, Mapping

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
) -> go.Figure:
    """`paths` holds one subject's trajectories by kind, and perhaps the "forecast"; `expected` is the cohort's mean."""
    plot = figure(time_title, outcome_title, height=430)
    if expected is not None:
        plot.add_trace(line(expected["time"], expected["estimate"], "Cohort's mean", GREY, "longdash", 1.5))
    for kind, path in paths.items():
        plot.add_traces(with_band(path, "mean", kind.capitalize(), *_STYLES[kind]))
    return _within_bands(plot.add_trace(_scores(scores)), paths.values())


def subject_grid(paths: pd.DataFrame, time_title: str, outcome_title: str) -> go.Figure:
    """From `trajectories`, one panel for each subject."""
    return subject_panels(
        paths, lambda path: [*with_band(path, "mean", "Smoothed", BLUE), _scores(path, 6)], time_title, outcome_title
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
        plot.add_trace(line(path["time"], path["mean"], name, colour(index), dash(index)))
    return _within_bands(plot.add_trace(_scores(next(iter(paths.values())))), paths.values())


def _within_bands(plot: go.Figure, paths: Collection[pd.DataFrame]) -> go.Figure:
    """A mixture's mean can run far outside its band, and must not flatten the rest of the figure."""
    if not paths:
        return plot
    every = pd.concat(paths)
    ends = every[["lower", "upper", "observed"]].stack()
    low, high = ends.min() - 0.1 * (ends.max() - ends.min()), ends.max() + 0.1 * (ends.max() - ends.min())
    return plot if every["mean"].dropna().between(low, high).all() else plot.update_yaxes(range=[low, high])


def _scores(path: pd.DataFrame, size: int = 9) -> go.Scatter:
    return points(path["time"], path["observed"], "Scores", size=size)
