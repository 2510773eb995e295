"""Figures that check a fit."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from llt_core.analysis.checks.errors import spread_by
from llt_core.data.cohorts.visits import spread_over
from llt_core.plots.theme import BLUE, GREY, VERMILION, band, colour, faded, figure, line, points, safe

MOST_ERRORS = 2000
_ERROR = "Standardised error"
_HEIGHT = 310


def qq_plot(errors: pd.DataFrame) -> go.Figure:
    """Thinned in the middle only, as the tails are what matters."""
    z, count = np.sort(errors["z"].to_numpy()), len(errors)
    ranks = np.unique([*range(min(count, 100)), *spread_over(count, 400), *range(max(count - 100, 0), count)])
    expected = special.ndtri((ranks + 0.5) / count)
    plot = figure("Expected if normal", _ERROR, _HEIGHT)
    plot.add_trace(line(expected[[0, -1]], expected[[0, -1]], "Normal", GREY, width=1.5))
    return plot.add_trace(points(expected, z[ranks], "Visits", BLUE, 5)).update_layout(showlegend=False)


def spread_plot(errors: pd.DataFrame, column: str, x_title: str) -> go.Figure:
    shown, bands = errors.iloc[spread_over(len(errors), MOST_ERRORS)], spread_by(errors, column)
    plot = figure(x_title, _ERROR, _HEIGHT)
    plot.add_trace(points(shown[column], shown["z"], "Visits", faded(BLUE, 0.35), 4, showlegend=False))
    plot.add_trace(line(bands["at"], bands["mean"], "Mean", VERMILION))
    for side in (2, -2):
        edge = bands["mean"] + side * bands["sd"]
        plot.add_trace(line(bands["at"], edge, "± 2 SD", VERMILION, "dash", 1.5, showlegend=side > 0))
    return plot


def lag_plot(lags: pd.DataFrame) -> go.Figure:
    plot = figure("Visits apart", "Correlation of errors", _HEIGHT)
    plot.add_trace(band(lags["lag"], -lags["limit"], lags["limit"], "By chance", GREY, showlegend=True))
    plot.add_trace(points(lags["lag"], lags["correlation"], "Errors", BLUE, 10))
    return plot.update_xaxes(dtick=1).update_yaxes(zeroline=True)


def share_bars(shares: pd.DataFrame) -> go.Figure:
    plot = figure("Share of the variance", "", 130 + 45 * len(shares))
    for index, (name, column) in enumerate(shares.items()):
        labels = {"texttemplate": "%{x:.0%}", "hovertemplate": "%{x:.1%}", "textposition": "inside", "textangle": 0}
        rows = [safe(row) for row in shares.index]
        plot.add_bar(x=column, y=rows, name=name, orientation="h", marker_color=colour(index), **labels)
    plot.update_layout(barmode="stack", legend_traceorder="normal")
    return plot.update_xaxes(tickformat=".0%", range=[0, 1]).update_yaxes(autorange="reversed")
