"""Five models side by side: what each says of paths, of variance over time, and of correlation between visits."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from llt_core.analysis.lessons.filtering import aligned, latex
from llt_core.analysis.studies.truth import Truth, parameter_names
from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import starts_of
from llt_core.models.specification import Model
from llt_core.registry import LLT, LMEM, MESSM

Values = Mapping[str, float]
TIMES = np.arange(11.0)
_NODES = 24  # Gauss-Hermite is exact here, as a covariance is a polynomial in θᵢ of degree at most 20


class Family(NamedTuple):
    model: Model
    assumes: str


class Dial(NamedTuple):
    start: float
    least: float
    most: float
    step: float


class SpecialCase(NamedTuple):
    title: str
    values: Values


FAMILIES = {
    "Random intercept": Family(LMEM("y ~ 0", correlation=None), "People differ in level, and never change rank."),
    "Random slope": Family(
        LMEM("y ~ 0", correlation=None, random_slope=True), "Each person follows a straight line of their own."
    ),
    "AR(1)": Family(LMEM("y ~ 0", noise=True), "People stray from their own level, and return to it."),
    "LLT": Family(LLT("y ~ 0"), "People drift, and stay where they have got to."),
    "MESSM": Family(MESSM("y ~ 0", step=1, initial_mean=0), "How much of a change lasts differs between people."),
}
DIALS = {
    "intercept_var": Dial(2.0, 0.0, 8.0, 0.25),
    "noise_var": Dial(3.0, 0.25, 8.0, 0.25),
    "slope_var": Dial(0.1, 0.0, 0.4, 0.01),
    "ar_var": Dial(2.0, 0.0, 8.0, 0.25),
    "rho": Dial(0.5, 0.0, 0.95, 0.05),
    "walk_var": Dial(1.0, 0.0, 4.0, 0.05),
    "theta": Dial(0.85, 0.0, 1.05, 0.05),
    "theta_var": Dial(0.01, 0.0, 0.03, 0.002),
}
# The MESSM's A and Q play the parts of σ²α and σ²η, so each pair shares a dial.
_SHARED = {"initial_var": "intercept_var", "state_var": "walk_var"}
SPECIAL_CASES = (
    SpecialCase("No lasting change: σ²η = 0", {"walk_var": 0.0}),
    SpecialCase("Equal slopes: σ²s = 0", {"slope_var": 0.0}),
    SpecialCase("No passing change: σ²e = 0", {"ar_var": 0.0}),
    SpecialCase("Everything lasts: θ = 1, D = 0", {"theta": 1.0, "theta_var": 0.0}),
)


def dials_of(name: str) -> list[str]:
    used = {_SHARED.get(parameter, parameter) for parameter in parameter_names(FAMILIES[name].model)}
    return [dial for dial in DIALS if dial in used]


def truth_of(name: str, values: Values) -> Truth:
    """A parameter that has no dial, such as the covariance of level and slope, is zero."""
    model = FAMILIES[name].model
    return Truth(model, {p: values.get(_SHARED.get(p, p), 0.0) for p in parameter_names(model)})


def sample_paths(truth: Truth, people: int, seed: int) -> tuple[Floats, Floats]:
    """True levels and scores, each (person, visit)."""
    starts, rng = starts_of(np.full(people, len(TIMES))), np.random.default_rng(seed)
    levels, scores = truth.draw(starts, np.tile(TIMES, people), rng)
    return levels.reshape(people, -1), scores.reshape(people, -1)


def covariance(truth: Truth) -> Floats:
    """Of one person's scores at `TIMES`."""
    if truth.is_gaussian:
        return truth.covariance(TIMES)
    known, (nodes, weights) = truth.parameters, np.polynomial.hermite_e.hermegauss(_NODES)
    thetas, lags = known["theta"] + np.sqrt(known["theta_var"]) * nodes, np.subtract.outer(TIMES, TIMES)
    response = np.tril(thetas[:, None, None] ** np.abs(lags))  # of the state at each visit to each shock
    shocks = np.where(TIMES == 0, known["initial_var"], known["state_var"])
    states = np.einsum("n,nas,s,nbs->ab", weights / weights.sum(), response, shocks, response)
    return states + known["noise_var"] * np.eye(len(TIMES))


def correlations(matrix: Floats, visit: int) -> Floats:
    """Of the score at `visit` (from 1) with each later one."""
    sds = np.sqrt(matrix.diagonal())
    return (matrix / np.outer(sds, sds))[visit - 1, visit:]


def twins(values: Values) -> list[tuple[str, str]]:
    """The pairs that these values make one model. With D above zero the MESSM is not normal, and has no twin."""
    truths = {name: truth_of(name, values) for name in FAMILIES}
    normal = {name: covariance(truth) for name, truth in truths.items() if not truth.parameters.get("theta_var")}
    return [(a, b) for a, b in itertools.combinations(normal, 2) if np.allclose(normal[a], normal[b], atol=1e-6)]


def paper_correlation(values: Values, visit: int, lag: int) -> float:
    """The LLT paper's formula. It starts the walk a step before the first visit, so its P₀ is σ²α − σ²η."""
    walk, noise = values["walk_var"], values["noise_var"]
    shared = visit * walk + (values["intercept_var"] - walk)
    return shared / np.sqrt((noise + shared) * (noise + shared + lag * walk))


def paper_equation(values: Values, visit: int, lag: int) -> str:
    walk, noise = latex(values["walk_var"]), latex(values["noise_var"])
    start = latex(values["intercept_var"] - values["walk_var"])
    first, second = (rf"{j} \times {walk} + {start}" for j in (visit, visit + lag))
    return aligned(
        [
            r"\operatorname{corr}(y_j, y_{j+\tau}) &= \frac{j\sigma^2_\eta + P_0}{\sqrt{\sigma^2_\varepsilon + "
            r"j\sigma^2_\eta + P_0}\,\sqrt{\sigma^2_\varepsilon + (j+\tau)\sigma^2_\eta + P_0}}",
            rf"\operatorname{{corr}}(y_{{{visit}}}, y_{{{visit + lag}}}) &= "
            rf"\frac{{{first}}}{{\sqrt{{{noise} + {first}}}"
            rf"\,\sqrt{{{noise} + {second}}}}} = {latex(paper_correlation(values, visit, lag))}",
        ]
    )
