"""Pieces of the Vega-Lite charts, which take new data in place where a Plotly figure would blink."""

from typing import Any

import pandas as pd

Chart = tuple[pd.DataFrame, dict[str, Any]]


def quantity(field: str, title: str | None = None, **more: Any) -> dict[str, Any]:
    return {"field": field, "type": "quantitative", "title": title, "scale": {"zero": False, "nice": False}} | more


def by_name(styles: dict[str, Any], legend: dict[str, Any] | None) -> dict[str, Any]:
    """A channel that gives each value of the column `name` its style."""
    scale = {"domain": list(styles), "range": list(styles.values())}
    return {"field": "name", "type": "nominal", "scale": scale, "legend": legend}


def layer(parts: list[str], mark: dict[str, Any], **encoding: Any) -> dict[str, Any]:
    """Draws the rows whose column `part` is one of `parts`."""
    return {"transform": [{"filter": {"field": "part", "oneOf": parts}}], "mark": mark, "encoding": encoding}
