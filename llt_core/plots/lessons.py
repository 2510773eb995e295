"""Figures of the lessons on models and on sampling."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from llt_core.analysis.lessons.assumptions import TIMES, correlations
from llt_core.analysis.lessons.sampling import QUANTITIES, Racer, Updating
from llt_core.arrays import Floats
from llt_core.inference.diagnostics import chain_autocorrelation
from llt_core.models.glossary import label
from llt_core.plots.theme import GREEN, GREY, ORANGE, PURPLE, band, colour, dash, figure, line, panels, points

_LAGS = 40
_FRAMES = 60


def model_paths(paths: Mapping[str, Floats], y_title: str) -> go.Figure:
    """(person, visit) by model, in the colours of the curves."""
    plot, places = panels(list(paths), len(paths), "Years", y_title, row_height=170, shared=True)
    for index, (place, (name, people)) in enumerate(zip(places, paths.items(), strict=True)):
        broken = np.pad(people, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        times = np.tile(np.append(TIMES, np.nan), len(people))
        plot.add_trace(line(times, broken, name, colour(index), width=1.4, opacity=0.85), **place)
    return plot.update_layout(showlegend=False, margin={"t": 30}, height=290)


def truth_and_scores(means: pd.DataFrame) -> go.Figure:
    """From `group_means`. Its colours are not those of the models that are then fitted."""
    plot, places = panels(["Mean true level", "Mean simulated score"], 2, "Years", row_height=220)
    for index, (name, hue) in enumerate({"First group": PURPLE, "Second group": GREEN}.items()):
        for place, (column, values) in zip(places, means.xs(index)[["level", "score"]].items(), strict=True):
            plot.add_trace(line(values.index, values, name, hue, dash(index), showlegend=column == "level"), **place)
    return plot


def truth_and_stayers(means: pd.DataFrame) -> go.Figure:
    """From `group_means`, where the groups do not differ and some people leave."""
    plot, (left, right) = panels(["Mean score", "Still in the study (%)"], 2, "Years", row_height=220)
    both = means.groupby("time").mean()
    plot.add_trace(line(both.index, both["level"], "Everyone: the truth", PURPLE), **left)
    plot.add_trace(line(both.index, both["score"], "Those who came", GREEN, dash(1)), **left)
    plot.add_trace(
        line(both.index, 100 * both["seen"] / both["seen"].iloc[0], "Still in", GREY, showlegend=False), **right
    )
    return plot.update_yaxes(range=[0, 105], **right)


def variance_curves(covariances: Mapping[str, Floats]) -> go.Figure:
    curves = {name: matrix.diagonal() for name, matrix in covariances.items()}
    return _by_model(TIMES, curves, "Years since the first visit", "Variance of the scores")


def correlation_curves(covariances: Mapping[str, Floats], visit: int) -> go.Figure:
    curves = {name: correlations(matrix, visit) for name, matrix in covariances.items()}
    plot = _by_model(TIMES[1 : len(TIMES) - visit + 1], curves, "Years later (τ)", f"Correlation with visit {visit}")
    return plot.update_yaxes(range=[0, 1])


def race_plot(racers: Mapping[str, Racer], quantity: str) -> go.Figure:
    """Traces and autocorrelation. Its button replays the race in the browser, each sampler at its measured pace."""
    titles = [*(f"{name}: trace" for name in racers), "Autocorrelation"]
    plot, places = panels(titles, len(titles), "Draw", QUANTITIES[quantity], row_height=230)
    chains = [racer.draws[quantity][0] for racer in racers.values()]
    steps, span = np.arange(1, len(chains[0]) + 1), [np.min(chains), np.max(chains)]
    for index, (name, chain) in enumerate(zip(racers, chains, strict=True)):
        plot.add_trace(line(steps, chain, name, colour(index), width=1, showlegend=False), **places[index])
        plot.update_xaxes(range=[0, len(steps)], **places[index]).update_yaxes(range=span, **places[index])
    for index, (name, chain) in enumerate(zip(racers, chains, strict=True)):
        curve = chain_autocorrelation(chain[None], _LAGS)[0]
        plot.add_trace(line(np.arange(len(curve)), curve, name, colour(index), dash(index)), **places[-1])
    plot.update_xaxes(title="Draws apart", **places[-1]).update_yaxes(range=[-0.2, 1.05], **places[-1])
    seconds = np.array([racer.seconds for racer in racers.values()])
    counts = np.linspace(0, 1, _FRAMES + 1)[1:, None] * len(steps) * seconds.max() / seconds
    still = [{"x": trace.x} for trace in plot.data[len(racers) :]]  # a trace left out of the frames would vanish
    plot.frames = [
        {"data": [*({"x": steps[:count]} for count in row), *still], "traces": list(range(len(plot.data)))}
        for row in counts.round().astype(int)
    ]
    pace = {"frame": {"duration": 80, "redraw": False}, "transition": {"duration": 0}, "mode": "immediate"}
    button = {"label": "▶ Replay the race", "method": "animate", "args": [None, pace]}
    # In the middle, as Plotly's toolbar covers the right-hand corner whenever the pointer is near.
    look = {"font": {"color": colour(0)}, "bordercolor": GREY, "x": 0.56, "y": 1.32, "showactive": False}
    return plot.update_layout(updatemenus=[{"type": "buttons", "buttons": [button], **look}])


def updating_plot(curves: Updating, truth: float, reach: float) -> go.Figure:
    plot, shown = figure(label("walk_var"), "Density"), curves.variances <= reach
    x = curves.variances[shown]
    plot.add_trace(line(x, curves.prior[shown], "Prior", ORANGE, "dash"))
    plot.add_trace(line(x, curves.likelihood[shown], "Likelihood (rescaled)", GREY, "dot"))
    plot.add_trace(band(x, 0 * x, curves.posterior[shown], "Posterior", GREEN))
    plot.add_trace(line(x, curves.posterior[shown], "Posterior", GREEN))
    plot.add_trace(points([truth], [0], "Truth", PURPLE, 14, "triangle-up", cliponaxis=False))
    return plot.update_xaxes(range=[0, reach]).update_yaxes(rangemode="nonnegative", showticklabels=False)


def _by_model(x: Floats, curves: Mapping[str, Floats], x_title: str, y_title: str) -> go.Figure:
    """Later lines are thinner, so that twins show through each other."""
    plot = figure(x_title, y_title, height=380)
    for index, (name, curve) in enumerate(curves.items()):
        plot.add_trace(line(x, curve, name, colour(index), dash(index), 4 - index / 2))
    return plot.update_yaxes(rangemode="tozero")
