"""A fit by maximum likelihood, plain or restricted."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from llt_core.arrays import Floats
from llt_core.inference.mixture import TAIL
from llt_core.inference.profile import profile_interval
from llt_core.inference.progress import Progress, report
from llt_core.results.fit import Fit, Summary
from llt_core.models.glossary import GLOSSARY, label
from llt_core.models.likelihoods.base import Maximum, Member
from llt_core.wording import listed

# A parameter that has no meaning once one of these variances is zero.
_NEEDS = {"rho": ("ar_var",), "intercept_slope_cov": ("intercept_var", "slope_var")}


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """A single estimate, with t intervals."""

    @abstractmethod
    def _uncertainty(self, weights: Floats) -> tuple[Floats, Floats]:
        """The variance and degrees of freedom of each row of `weights @ (x, linear)`."""

    @property
    def _members(self) -> tuple[Member, ...]:
        return (self._centre,)

    @cached_property
    def _linear_table(self) -> pd.DataFrame:
        process, terms, size = self._process, self._process.design.terms, len(self._process.space)
        weights = np.eye(process.n_linear, size + process.n_linear, size)
        weights[: len(terms), size : size + len(terms)] = process.design.to_terms
        estimate = weights[:, size:] @ self._centre.linear
        estimate[: len(terms)] += process.design.least_squares
        return self._contrasts(estimate, weights).set_axis([*terms, *process.linear_names])

    def _contrasts(self, estimate: Floats, weights: Floats) -> pd.DataFrame:
        variance, df = self._uncertainty(weights)
        se = np.sqrt(np.maximum(variance, 0))
        reach = special.stdtrit(df, 1 - TAIL) * se
        with np.errstate(all="ignore"):
            p = 2 * special.stdtr(df, -np.abs(estimate / se))
        interval = {"lower": estimate - reach, "upper": estimate + reach}
        return pd.DataFrame({"estimate": estimate, "se": se, **interval, "df": df, "p": p})


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodFit(PointFit):
    _maximum: Maximum
    seed = cast(int | None, None)

    @property
    def loglik(self) -> float:
        return -float(self._maximum.optimum.value)

    @cached_property
    def _summary(self) -> Summary:
        table = self._linear_table.iloc[: len(self._process.design.terms)]
        return Summary(table, self._maximum.optimum.converged, (*self._health(), *self._maximum.notes))

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        space, optimum, rows = self._process.space, self._maximum.optimum, {}
        for index, (name, estimate) in enumerate(space.values(optimum.x).items()):
            report(Progress("Finding intervals for the variances", index / len(space)))
            rows[name] = [float(estimate), *profile_interval(self._maximum.objective, space, optimum, index)]
        if "rho" in self._undefined:
            rows["rho"][0] = np.nan
        for name in self._process.linear_names:
            rows[name] = self._linear_table.loc[name, ["estimate", "lower", "upper"]].tolist()
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    @property
    def _centre(self) -> Member:
        return self._maximum.member

    @property
    def _x_covariance(self) -> Floats:
        return self._maximum.optimum.covariance

    def _uncertainty(self, weights: Floats) -> tuple[Floats, Floats]:
        return self._process.uncertainty(self._maximum, weights)

    @cached_property
    def _at_edge(self) -> tuple[str, ...]:
        return self._process.space.at_edge(self._maximum.optimum.x)

    @cached_property
    def _undefined(self) -> set[str]:
        return {
            name for name, needs in _NEEDS.items() if name in self._process.space.names and {*needs} & {*self._at_edge}
        }

    def _health(self) -> list[str]:
        optimum, names = self._maximum.optimum, self._process.space.names
        values = self._process.space.values(optimum.x)
        notes = [_edge_note(name, float(values[name])) for name in self._at_edge if name not in self._undefined]
        settled = {*self._at_edge, *self._undefined}
        flat = optimum.flat_among([i for i in range(len(optimum.x)) if i >= len(names) or names[i] not in settled])
        if flat:
            words = dict.fromkeys(label(names[i]) if i < len(names) else "the coefficients" for i in flat)
            notes.append(
                f"These data cannot pin down {listed(words)}: other values fit as well, so do not interpret them; "
                "a simpler model or more visits would help."
            )
        if not optimum.converged:
            notes.insert(0, "The search for the best fit did not converge, so do not rely on it; try a simpler model.")
        return notes


def _edge_note(name: str, value: float) -> str:
    if meaning := GLOSSARY[name].at_zero:
        return f"{label(name)} is estimated at zero, its boundary: {meaning}."
    if name == "intercept_slope_cov":
        return "Starting level and slope are estimated to be perfectly correlated, a boundary; a simpler model may do."
    return f"{label(name)} is estimated at {value:.0f}, its boundary; a simpler model may do."
