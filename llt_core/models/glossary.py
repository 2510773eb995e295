"""What each parameter is called in words, and its unit."""

from typing import NamedTuple


class Entry(NamedTuple):
    words: str
    symbol: str
    unit: str  # with {y} for the outcome and {t} for one unit of time
    meaning: str
    at_zero: str = ""


GLOSSARY = {
    "intercept_var": Entry(
        "Spread of starting levels",
        "σ²α",
        "{y}²",
        "How much people differ at the start, beyond what the terms explain.",
        "people do not measurably differ in their starting level",
    ),
    "walk_var": Entry(
        "Lasting change",
        "σ²η",
        "{y}² per {t}",
        "How fast a person's true level drifts from the expected path.",
        "people's levels show no lasting drift",
    ),
    "noise_var": Entry(
        "Measurement noise",
        "σ²ε",
        "{y}²",
        "How far a score strays from the true level on the day.",
        "each score is taken as the true level",
    ),
    "slope_var": Entry(
        "Spread of slopes",
        "σ²s",
        "({y} per {t})²",
        "How much people's steady rates of change differ.",
        "people do not measurably differ in their steady rate of change",
    ),
    "intercept_slope_cov": Entry(
        "Covariance of level and slope",
        "σαs",
        "{y}² per {t}",
        "Positive if those who start higher also rise faster.",
    ),
    "ar_var": Entry(
        "Passing change",
        "σ²e",
        "{y}²",
        "How far a person strays from their own line before returning to it.",
        "there are no passing changes, and their correlation cannot be estimated",
    ),
    "rho": Entry("Carry-over", "ρ", "per {t}", "The share of a passing change that remains."),
    "theta": Entry("Persistence", "θ", "per step", "The share of a dip that remains a step later: at 1 it stays."),
    "theta_var": Entry(
        "Spread of persistence",
        "D",
        "per step²",
        "How much people differ in persistence.",
        "everyone is given the same persistence",
    ),
    "state_var": Entry(
        "True change each step",
        "Q",
        "{y}² per step",
        "How much new, real change each step brings.",
        "no new change arrives after the first visit",
    ),
    "initial_var": Entry(
        "Spread of starting levels",
        "A",
        "{y}²",
        "How much people differ at their first visit, beyond what the terms explain.",
        "people do not measurably differ in their starting level",
    ),
    "initial_mean": Entry("Mean starting level", "τ", "{y}", "The average state at the first visit."),
}


def label(name: str) -> str:
    """Words first, then the symbol. A name that is no parameter is returned as it is."""
    entry = GLOSSARY.get(name)
    return f"{entry.words} ({entry.symbol})" if entry else name
