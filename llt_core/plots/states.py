"""Figures of a MESSM's hidden states, its densities, its one-step forecasts and its EM iterates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from llt_core.arrays import Floats
from llt_core.models.glossary import label
from llt_core.plots.theme import BLUE, GREY, ORANGE, VERMILION, band, faded, line, panels, points


def population_plot(corrected: pd.DataFrame, paper: pd.DataFrame | None, unit: str) -> go.Figure:
    states = list(dict.fromkeys(corrected["state"]))
    titles = [f"State {state}" if len(states) > 1 else "" for state in states]
    plot, places = panels(titles, 3, f"Time since the first visit ({unit})", "Hidden state", row_height=300)
    for state, place in zip(states, places, strict=True):
        own, shown = corrected[corrected["state"] == state], dict[str, Any](showlegend=state == states[0])
        traces = [
            band(own["time"], own["lower"], own["upper"], "Mean ± 1.96 SD", BLUE, **shown),
            line(own["time"], own["mean"], "Mean", BLUE, **shown),
        ]
        if paper is not None:
            own, name = paper[paper["state"] == state], "The paper's band (biased: too narrow)"
            traces.append(line(own["time"], own["lower"], name, VERMILION, "dash", 1.5, **shown))
            traces.append(line(own["time"], own["upper"], name, VERMILION, "dash", 1.5, showlegend=False))
        plot.add_traces(traces, place["row"], place["col"])
    return plot


def conditional_density_plot(densities: pd.DataFrame, draws: Mapping[str, Floats]) -> go.Figure:
    curves = dict(list(densities.groupby("parameter", sort=False)))
    plot, places = panels([label(name) for name in curves], 2, "Value", "Density", row_height=280)
    for index, (place, (name, curve)) in enumerate(zip(places, curves.items(), strict=True)):
        heights, edges = np.histogram(draws[name], 40, density=True)
        style = {"marker_color": faded(GREY, 0.45), "name": "Draws", "legendgroup": "Draws", "showlegend": index == 0}
        bars = go.Bar(x=(edges[1:] + edges[:-1]) / 2, y=heights, width=np.diff(edges), hoverinfo="skip", **style)
        smooth = line(curve["value"], curve["density"], "Averaged conditional density", BLUE, showlegend=index == 0)
        plot.add_traces([bars, smooth], place["row"], place["col"])
    return plot


def one_step_plot(forecasts: pd.DataFrame, time_title: str, outcome_title: str) -> go.Figure:
    subjects = dict(list(forecasts.groupby("subject", sort=False)))
    plot, places = panels([f"Subject {name}" for name in subjects], 2, time_title, outcome_title, row_height=250)
    for index, (place, path) in enumerate(zip(places, subjects.values(), strict=True)):
        # Before the first score there is nothing of the person's own to forecast from.
        later, shown = path[path["time"] > path["time"].min()], dict[str, Any](showlegend=index == 0)
        traces = [
            band(later["time"], later["lower"], later["upper"], "Forecast from earlier scores", ORANGE, 0.15),
            line(later["time"], later["median"], "Forecast from earlier scores", ORANGE, "dash", **shown),
            line(path["time"], path["smoothed_median"], "Level given all scores", BLUE, **shown),
            points(path["time"], path["observed"], "Scores", **shown),
        ]
        plot.add_traces(traces, place["row"], place["col"])
    return plot
