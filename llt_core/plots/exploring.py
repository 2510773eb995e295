"""Figures of the scores themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from llt_core.analysis.exploring.distribution import Distribution, bin_edges
from llt_core.analysis.exploring.variogram import Variogram
from llt_core.arrays import Floats
from llt_core.data.metadata.notes import written
from llt_core.plots.theme import BLUE, GREY, ORANGE, band, colour, dash, faded, figure, line, panels, safe


def paths_plot(
    paths: Mapping[str, pd.DataFrame],
    means: Mapping[str, pd.DataFrame],
    highlighted: pd.DataFrame | None,
    time_title: str,
    outcome_title: str,
    group_title: str | None,
) -> go.Figure:
    plot = figure(time_title, outcome_title, height=480, legend=group_title)
    plot.add_traces([_thin_lines(own, name, colour(index)) for index, (name, own) in enumerate(paths.items())])
    plot.add_traces(_mean_lines(means, 4))
    if highlighted is not None:
        name = f"Subject {written(highlighted['subject'].iloc[0])}"
        marker = {"size": 11, "symbol": "diamond", "color": ORANGE, "line": {"width": 1.5, "color": "#333333"}}
        plot.add_trace(
            line(highlighted["time"], highlighted["score"], name, ORANGE, mode="lines+markers", marker=marker)
        )
    return plot.update_layout(showlegend=True)


def dropout_plot(means: Mapping[str, pd.DataFrame], unit: str, outcome_title: str) -> go.Figure:
    plot = figure(f"Time since the first score ({unit})", outcome_title, height=430, legend=f"Followed for ({unit})")
    return plot.add_traces(_mean_lines(means, 3)).update_layout(showlegend=True)


def visits_plot(counts: pd.Series) -> go.Figure:
    plot = figure("Scores for one subject", "Subjects", height=300)
    plot.add_trace(_bars(counts.index, counts, BLUE))
    return plot.update_xaxes(dtick=max(1, int(counts.index.max()) // 12))


def gaps_plot(gaps: Floats, unit: str) -> go.Figure:
    counts, edges = np.histogram(gaps, bin_edges(gaps))
    plot = figure(f"Gap between scores ({unit})", "Gaps", height=300)
    return plot.add_trace(_bars(_centres(edges), counts, BLUE)).update_layout(bargap=0.05)


def remaining_plot(remaining: Mapping[str, pd.DataFrame], unit: str, group_title: str | None) -> go.Figure:
    plot = figure(f"Time since the first score ({unit})", "Still being followed", legend=group_title)
    for index, (name, own) in enumerate(remaining.items()):
        hover = {"customdata": own["subjects"], "hovertemplate": "%{x:.4~g}: %{customdata:,} (%{y:.0%})"}
        plot.add_trace(line(own["time"], own["share"], name, colour(index), dash(index), **hover))
    return plot.update_traces(line_shape="vh").update_yaxes(tickformat=".0%", range=[0, 1.03])


def distribution_plot(spread: Distribution, outcome_title: str) -> go.Figure:
    height = 300 if len(spread.shares) <= 3 else 220
    plot, places = panels(list(spread.shares), 3, outcome_title, "Share of scores", height, shared=True)
    for index, (place, shares) in enumerate(zip(places, spread.shares.values(), strict=True)):
        plot.add_trace(_bars(_centres(spread.edges), shares, colour(index), ".1%"), **place)
    return plot.update_yaxes(tickformat=".0%").update_layout(showlegend=False, bargap=0.05, margin={"t": 30})


def variogram_plot(found: Variogram, unit: str) -> go.Figure:
    table, name = found.table, "Within a subject"
    plot = figure(f"Gap between two scores ({unit})", "Half the mean squared difference", height=420)
    hover = {"customdata": table["pairs"], "hovertemplate": "%{x:.4~g}, %{y:.4~g} (%{customdata:,} pairs)"}
    plot.add_trace(band(table["gap"], table["lower"], table["upper"], name, BLUE))
    plot.add_trace(line(table["gap"], table["value"], name, BLUE, mode="lines+markers", **hover))
    plot.add_trace(line([0, table["gap"].max()], [found.variance] * 2, "Variance about the mean", GREY, "dash", 1.5))
    return plot.update_yaxes(rangemode="tozero")


def _thin_lines(paths: pd.DataFrame, name: str, hue: str) -> go.Scatter:
    """One trace for all subjects, broken between them, draws far faster than one for each."""
    breaks = np.flatnonzero(paths["subject"].to_numpy()[1:] != paths["subject"].to_numpy()[:-1]) + 1
    x, y = (np.insert(paths[axis].to_numpy(), breaks, np.nan) for axis in ("time", "score"))
    who = np.insert(np.array([safe(written(subject)) for subject in paths["subject"]], dtype=object), breaks, "")
    style: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 3}, "showlegend": False}
    return line(x, y, name, faded(hue, 0.25), width=1, text=who, hovertemplate="%{text}: %{y:.4~g}", **style)


def _mean_lines(means: Mapping[str, pd.DataFrame], width: float) -> list[go.Scatter]:
    return [
        line(mean["time"], mean["mean"], name, colour(index), dash(index), width, marker={"size": 12})
        for index, (name, mean) in enumerate(means.items())
    ]


def _bars(x: object, y: object, hue: str, style: str = ",") -> go.Bar:
    hover = f"%{{x:.4~g}}: %{{y:{style}}}<extra></extra>"
    return go.Bar(x=np.asarray(x), y=np.asarray(y), marker_color=hue, hovertemplate=hover)


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
