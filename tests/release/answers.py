"""Answers as plain JSON values, and what it takes for two to agree."""

import inspect
from collections.abc import Mapping

import numpy as np
import pandas as pd

MOST_ROWS = 12  # of a table without names for its rows; a longer one is thinned evenly
ON_THE_ESTIMATES_SCALE = ("estimate", "mean", "lower", "upper")


def plain(value):
    """Numbers keep 7 digits. A function becomes its signature, and a table its columns."""
    if isinstance(value, pd.Series):
        value = value.to_frame("value")
    if isinstance(value, pd.DataFrame):
        unnamed = pd.api.types.is_integer_dtype(value.index)
        rows = value.iloc[:: -(-len(value) // MOST_ROWS) or 1] if unnamed else value
        columns = {str(name): plain(list(column)) for name, column in rows.items()}
        return {"rows": len(value) if unnamed else plain(list(value.index)), "columns": columns}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if callable(value):
        return {"signature": [argument(one) for one in inspect.signature(value).parameters.values()]}
    if value is None or pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.7g}") if np.isfinite(value) else str(value)
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def argument(parameter):
    """Such as `kind='smoothed'`, with a star in front if it is keyword-only."""
    name = "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name
    if parameter.default is parameter.empty:
        return name
    simple = isinstance(parameter.default, str | int | float | tuple | None)
    return f"{name}={parameter.default!r}" if simple else f"{name}=..."


def differences(released, present, tolerance, where="", scale=None):
    """Yields a line for each way in which `present` breaks with `released`. Keys and columns may be gained.

    A number may move by `tolerance` times its `scale`: in a table its row's standard error, and otherwise its own
    size or that of its neighbours in an array.
    """
    if isinstance(released, dict) and isinstance(present, dict):
        if "signature" in released:
            if not accepts_the_same_calls(released["signature"], present.get("signature", [])):
                yield f"{where}: was {released}, is {present}"
        elif "columns" in released and "columns" in present:
            yield from table_differences(released, present, tolerance, where)
        else:
            for key, item in released.items():
                if key in present:
                    yield from differences(item, present[key], tolerance, f"{where}/{key}")
                else:
                    yield f"{where}/{key}: is gone"
    elif isinstance(released, list) and isinstance(present, list) and len(released) == len(present):
        spread = np.std(released) if released and all(map(is_number, released)) else 0
        for at, (old, new) in enumerate(zip(released, present, strict=True)):
            own = max(spread, abs(old)) if is_number(old) else None
            yield from differences(old, new, tolerance, f"{where}[{at}]", own)
    elif isinstance(released, float) and is_number(present):
        if where.rsplit("/")[-1].split("[")[0].endswith(("loglik", "aic", "bic", "log_marginal_likelihood")):
            scale = 2  # only differences between likelihoods have a meaning, whatever their size
        # The record is rounded, and the root of a variance of zero comes out anywhere below 1e-7.
        allowed = tolerance * (abs(released) if scale is None else scale) + 2e-6 * abs(released) + 1e-6
        if abs(present - released) > allowed:
            yield f"{where}: was {released}, is {present}"
    elif released != present:
        yield f"{where}: was {released!r}, is {present!r}"


def table_differences(released, present, tolerance, where):
    old, new = released["columns"], present["columns"]
    if released["rows"] != present["rows"] or [name for name in new if name in old] != list(old):
        yield f"{where}: had rows {released['rows']} and {list(old)}, has rows {present['rows']} and {list(new)}"
        return
    for name, column in old.items():
        for at, (before, now) in enumerate(zip(column, new[name], strict=True)):
            row = {key: values[at] for key, values in old.items() if is_number(values[at])}
            width = (row["upper"] - row["lower"]) / 4 if {"lower", "upper"} <= set(row) else None
            error = row.get("se", row.get("sd", width))
            scale = error if name in ON_THE_ESTIMATES_SCALE else 1 if name == "p" else None
            # R-hat ranks distances from the median, where two draws tie. In so short a chain, rounding moves it by 5%.
            allowed = 0.15 if name == "rhat" else tolerance
            yield from differences(before, now, allowed, f"{where}/{name}[{at}]", scale)


def accepts_the_same_calls(released, present):
    """Positional arguments keep their places, all keep their names and defaults, and new ones are optional."""
    positional, now_positional = ([one for one in side if one[0] != "*"] for side in (released, present))
    old, new = ({one.lstrip("*") for one in side} for side in (released, present))
    return now_positional[: len(positional)] == positional and old <= new and all("=" in one for one in new - old)


def is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)
