"""The MESSM by brute force: whole covariance matrices on a fine grid of θᵢ, and no code shared with llt_core."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

import llt_core as llt
from llt_core.models.parameter_set import ParameterSet


@dataclass(frozen=True)
class Truth:
    matrices: Callable  # from θᵢ to F and G
    theta: list
    D: list
    Q: list
    R: list
    A: list
    tau: list
    outcomes: tuple = field(default=("y",))

    def moments(self, theta, cells, outcomes, visits):
        """The mean and covariance of the levels at these grid cells, and the covariance of their scores' noise."""
        F, G = (np.array(matrix, float) for matrix in self.matrices(*theta))
        powers, variances = [np.eye(len(F))], [np.array(self.A, float)]
        for _ in range(max(cells)):
            powers.append(F @ powers[-1])
            variances.append(F @ variances[-1] @ F.T + self.Q)
        powers, variances, Z = np.array(powers), np.array(variances), G[outcomes]
        lag = np.subtract.outer(cells, cells)
        cross = np.einsum("ja,jkab,kbc,kc->jk", Z, powers[lag.clip(0)], variances[cells], Z)
        noise = np.array(self.R)[np.ix_(outcomes, outcomes)] * np.equal.outer(visits, visits)
        return np.einsum("ja,ja->j", Z, powers[cells] @ self.tau), np.where(lag >= 0, cross, cross.T), noise

    def grid(self, points=61, reach=6.0):
        axis = np.linspace(-reach, reach, points)
        z = np.array(list(itertools.product(axis, repeat=len(self.theta))))
        z = z[(z**2).sum(axis=1) <= reach**2 + 1e-9]
        log_prior = -(z**2).sum(axis=1) / 2
        return self.theta + z @ np.linalg.cholesky(self.D).T, log_prior - special.logsumexp(log_prior)


class Person:
    """One subject's rows of a long table (t, outcome, visit, y), where y may be NaN, at every point of the grid."""

    def __init__(self, truth, rows, **grid):
        self.thetas, self.log_prior = truth.grid(**grid)
        self.t, self.y = rows["t"].to_numpy(), rows["y"].to_numpy()
        cells = np.round(self.t - self.t[0]).astype(int)
        outcomes, visits = np.array([truth.outcomes.index(name) for name in rows["outcome"]]), rows["visit"].to_numpy()
        moments = [truth.moments(theta, cells, outcomes, visits) for theta in self.thetas]
        self.mean, self.cov, self.noise = map(np.array, zip(*moments, strict=True))

    def given(self, seen=True):
        """The log-likelihood, the weight of each θᵢ, and each level's mean and variance under each."""
        seen = np.flatnonzero(seen & ~np.isnan(self.y))
        total, error = (self.cov + self.noise)[:, seen][:, :, seen], self.y[seen] - self.mean[:, seen]
        inverse, cross = np.linalg.inv(total), self.cov[:, :, seen]
        squares = np.einsum("na,nab,nb->n", error, inverse, error)
        logs = self.log_prior - (len(seen) * np.log(2 * np.pi) + np.linalg.slogdet(total)[1] + squares) / 2
        mean = self.mean + (cross @ inverse @ error[..., None])[..., 0]
        variance = np.einsum("naa->na", self.cov) - (cross @ inverse * cross).sum(axis=-1)
        return special.logsumexp(logs), special.softmax(logs), mean, variance

    def levels(self, kind):
        """(rows, 2): the mean and sd."""
        rows = []
        for j, time in enumerate(self.t):
            seen = {"predicted": self.t < time, "filtered": self.t <= time, "smoothed": True}[kind]
            _, weight, mean, variance = self.given(seen)
            centre = weight @ mean[:, j]
            rows.append([centre, np.sqrt(weight @ (variance[:, j] + (mean[:, j] - centre) ** 2))])
        return np.array(rows)


def long_form(table, outcomes=("y",)):
    rows = table.rename(columns=lambda name: f"_{name}" if name in outcomes else name).assign(visit=range(len(table)))
    parts = [rows.assign(outcome=name, y=rows[f"_{name}"]) for name in outcomes]
    return pd.concat(parts).dropna(subset="y").sort_values(["id", "t", "visit"], kind="stable")


def people(truth, table, **grid):
    return [Person(truth, rows, **grid) for _, rows in long_form(table, truth.outcomes).groupby("id")]


def simulate(truth, rng, subjects=20, steps=8, missed=0.0, blank=0.0):
    """A table of id, t, dose and the outcomes, on a grid of step 1."""
    rows = []

    def normal(cov):
        values, vectors = np.linalg.eigh(cov)
        return vectors @ (np.sqrt(values.clip(0)) * rng.standard_normal(len(values)))

    for subject in range(subjects):
        F, G = map(np.array, truth.matrices(*(truth.theta + normal(truth.D))))
        state = truth.tau + normal(truth.A)
        for t in range(steps):
            if t == 0 or rng.random() >= missed:
                scores = G @ state + normal(truth.R)
                rows.append(
                    [subject, float(t), rng.normal(), *np.where(rng.random(len(G)) < blank * (t > 0), np.nan, scores)]
                )
            state = F @ state + normal(truth.Q)
    return pd.DataFrame(rows, columns=["id", "t", "dose", *truth.outcomes])


def scalar(theta=0.8, D=0.02, Q=1.0, R=0.7, A=4.0, tau=3.0):
    return Truth(lambda a: ([[a]], [[1]]), [theta], [[D]], [[Q]], [[R]], [[A]], [tau])


def scalar_values(truth):
    variances = {"theta_var": truth.D, "state_var": truth.Q, "noise_var": truth.R, "initial_var": truth.A}
    return {"theta": truth.theta[0]} | {name: value[0][0] for name, value in variances.items()}


def bound_at(model, table, values, linear=()):
    """The model on this table, and its member at these parameters."""
    likelihood = model.bind(llt.Cohort(table, "id", "t"))
    linear = np.array(linear, float)
    return likelihood, ParameterSet(likelihood.space.locate(values), linear, np.zeros((len(linear), len(linear))))


BIVARIATE = Truth(
    lambda a, b: ([[0.7, 0], [a, b]], [[1, 1]]),
    [0.3, 0.6],
    0.0064 * np.eye(2),
    np.eye(2),
    [[1.44]],
    100 * np.eye(2),
    [20, 20],
)
# Everything at once: parameters in F and G, full covariances, and two outcomes.
RICH = Truth(
    lambda a, b: ([[a, 0.1], [0, 1 - a / 2]], [[1, 0], [b, 1]]),
    [0.7, 0.5],
    [[0.01, 0.006], [0.006, 0.04]],
    [[1.0, 0.3], [0.3, 0.6]],
    [[0.5, -0.2], [-0.2, 0.8]],
    [[3.0, 1.0], [1.0, 2.0]],
    [4.0, -2.0],
    ("u", "v"),
)
RICH_OPTIONS = {"transition": [["a", 0.1], [0, "1 - a / 2"]], "observation": [[1, 0], ["b", 1]], "step": 1}
RICH_OPTIONS |= dict.fromkeys(["theta_var", "state_var", "noise_var", "initial_var"], "full")


def full_values(truth, names=("a", "b")):
    values = {f"theta[{name}]": value for name, value in zip(names, truth.theta, strict=True)}
    families = {"theta_var": (truth.D, names), "state_var": (truth.Q, "12"), "initial_var": (truth.A, "12")}
    for family, (cov, labels) in (families | {"noise_var": (truth.R, truth.outcomes)}).items():
        for a, b in itertools.combinations_with_replacement(range(len(labels)), 2):
            values[f"{family}[{labels[a]}]" if a == b else f"{family}[{labels[a]},{labels[b]}]"] = cov[a][b]
    return values
