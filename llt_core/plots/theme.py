"""What all figures share. Colours are Okabe and Ito's, less black and yellow, so they read in light and dark mode."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#1C84C6", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY = "#868B94"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("solid", "dash", "dot", "dashdot")
CONFIG = {
    "displaylogo": False,
    "toImageButtonOptions": {"scale": 3},
    "showSendToCloud": False,
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
}
_AXIS = {"zeroline": False, "automargin": True}


def safe(text: object) -> str:
    """Plotly reads HTML in all text, and %{…} in hover templates. Every name and label of a user's passes here."""
    return html.escape(str(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dash(index: int) -> str:
    """Lines differ in more than colour, and stay distinct when the colours run out."""
    return DASHES[index % len(DASHES)]


def faded(hex_colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(hex_colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def figure(x_title: str, y_title: str, height: int = 380, legend: str | None = None) -> go.Figure:
    """Titles are plain text, and are escaped here."""
    axes = {"xaxis": {"title": safe(x_title), **_AXIS}, "yaxis": {"title": safe(y_title), **_AXIS}}
    return go.Figure(layout=_layout(height, legend) | axes)


def panels(
    titles: Sequence[object], columns: int, x_title: str, y_title: str = "", row_height: int = 190, shared: bool = False
) -> tuple[go.Figure, list[dict[str, int]]]:
    """A grid of small plots, and for each the `row` and `col` to draw it at. `shared` gives all one vertical scale."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    places = [{"row": index // columns + 1, "col": index % columns + 1} for index in range(len(titles))]
    grid = make_subplots(
        rows,
        columns,
        shared_yaxes="all" if shared else False,
        subplot_titles=[safe(title) for title in titles],
        vertical_spacing=62 / (row_height * rows),
        horizontal_spacing=0.03 if shared else 0.07,
    )
    grid.update_layout(_layout(row_height * rows + 110, None), margin={"t": 70}, legend={"y": 1, "yref": "container"})
    grid.update_layout(legend={"yanchor": "top"}).update_annotations(font_size=13)
    grid.update_xaxes(_AXIS).update_yaxes(_AXIS).update_yaxes(title=safe(y_title), col=1)
    for place in places[-columns:]:
        grid.update_xaxes(title=safe(x_title), **place)
    return grid, places


def line(x: Any, y: Any, name: str, hue: str, style: str = "solid", width: float = 2.5, **more: Any) -> go.Scatter:
    """Traces with one `name` are hidden and shown together. A line of one point would be invisible, so it is a dot."""
    mode = "markers" if len(x) == 1 else "lines"
    return _trace(x, y, name, {"mode": mode, "line": {"color": hue, "dash": style, "width": width}} | more)


def points(
    x: Any, y: Any, name: str, hue: str = GREY, size: Any = 8, symbol: str = "circle", **more: Any
) -> go.Scatter:
    return _trace(x, y, name, {"mode": "markers", "marker": {"color": hue, "size": size, "symbol": symbol}} | more)


def band(x: Any, lower: Any, upper: Any, name: str, hue: str, opacity: float = 0.18, **more: Any) -> go.Scatter:
    """Give it its line's `name`, and it follows that line in the legend."""
    outline = np.concatenate([x, np.asarray(x)[::-1]]), np.concatenate([upper, np.asarray(lower)[::-1]])
    filled = {"mode": "lines", "fill": "toself", "fillcolor": faded(hue, opacity), "line": {"width": 0}}
    return _trace(*outline, name, filled | {"showlegend": False, "hoverinfo": "skip", "hovertemplate": None} | more)


def with_band(
    path: pd.DataFrame, centre: str, name: str, hue: str, style: str = "solid", **more: Any
) -> list[go.Scatter]:
    """The column `centre` by `time`, from `lower` to `upper`. A band at one time has no width, so it becomes a bar."""
    time, middle = path["time"], path[centre]
    if time.nunique() > 1:
        return [band(time, path["lower"], path["upper"], name, hue, 0.15), line(time, middle, name, hue, style, **more)]
    reach = {"array": path["upper"] - middle, "arrayminus": middle - path["lower"]}
    return [points(time, middle, name, hue, symbol="diamond", error_y=reach, **more)]


def _trace(x: Any, y: Any, name: str, style: dict[str, Any]) -> go.Scatter:
    common = {"name": safe(name), "legendgroup": safe(name), "hovertemplate": "%{x:.4~g}, %{y:.4~g}"}
    return go.Scatter(x=np.asarray(x), y=np.asarray(y), **(common | style))


def _layout(height: int, legend: str | None) -> dict[str, Any]:
    return {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 40, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "title": legend and safe(legend)},
        "colorway": COLOURS,
    }
