"""Ordered scores by brute force, with no code shared with llt_core: simulated cohorts, and a filter on a grid.

Parameters are a mapping by the names in `fit.parameters`. Tables have the columns id, t, g (0 or 1) and y.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

FORMULA = "y ~ t * g"
# Those of an ordered LLT of PAQUID's MMSE, with the cut between 27 and 28 at 0.
MMSE_CUTS = np.r_[
    [-6.5, -6.37, -6.27, -6.19, -6.11, -6.02, -5.93, -5.82, -5.71, -5.58, -5.45, -5.32, -5.18, -5.04, -4.9],
    [-4.75, -4.58, -4.4, -4.18, -3.92, -3.63, -3.28, -2.89, -2.44, -1.96, -1.41, -0.77, 0, 1.01, 2.45],
]
FIVE_STEPS = np.array([-3.0, -1.6, -0.7, 0.8])
BETA = {"Intercept": -0.7, "t": -0.18, "g": 1.4, "t:g": 0.0}
WALK = {"intercept_var": 1.35**2, "walk_var": 0.53**2}
PERSISTENCE = {"theta": 0.85, "theta_var": 0.01, "state_var": 0.5, "initial_var": 2.0}


def mean_of(table, beta):
    t, g = np.asarray(table["t"]), np.asarray(table["g"])
    return beta.get("Intercept", 0.0) + beta["t"] * t + beta["g"] * g + beta["t:g"] * t * g


def latent_paths(rng, subjects, times, truth):
    """(subjects, times): levels less the terms' mean. A MESSM takes one step in each unit of time."""
    normal = rng.standard_normal
    if "theta" in truth:
        theta = truth["theta"] + np.sqrt(truth["theta_var"]) * normal(subjects)
        states = [np.sqrt(truth["initial_var"]) * normal(subjects)]
        for _ in range(int(times[-1])):
            states.append(theta * states[-1] + np.sqrt(truth["state_var"]) * normal(subjects))
        return np.array(states).T[:, times.astype(int)]
    variances = np.r_[truth["intercept_var"], truth["walk_var"] * np.diff(times)]
    return np.cumsum(np.sqrt(variances) * normal((subjects, len(times))), axis=1)


def simulated(rng, subjects, cuts=MMSE_CUTS, truth=WALK, beta=BETA):
    """Two to six visits, two years apart. `latent` is the level plus noise, and y counts the cuts below it."""
    times = 2.0 * np.arange(6)
    who, visit = np.nonzero(np.arange(6) < rng.integers(2, 7, (subjects, 1)))
    table = pd.DataFrame({"id": who, "t": times[visit], "g": who % 2})
    level = mean_of(table, beta) + latent_paths(rng, subjects, times, truth)[who, visit]
    latent = level + rng.standard_normal(len(who))
    return table.assign(latent=latent, y=np.searchsorted(cuts, latent).astype(float))


@dataclass(frozen=True)
class GridFilter:
    """The LLT or the MESSM, with each state on an even grid and θᵢ on another. A missing y is a visit with no score."""

    beta: dict
    parameters: dict
    cuts: np.ndarray
    scores: np.ndarray  # one more than the cuts
    states: np.ndarray

    @classmethod
    def of(cls, fit, states):
        """At an ordered fit's estimates, as its tables give them."""
        scores = np.r_[fit.thresholds.index, fit.cohort.table["y"].max()]
        estimates = (dict(table["estimate"]) for table in (fit.coefficients, fit.parameters))
        return cls(*estimates, fit.thresholds["cut"].to_numpy(), scores, states)

    def step_chances(self, levels):
        """(…, scores): the probability of each score at each level."""
        noise_sd = np.sqrt(self.parameters.get("noise_var", 1.0))
        return np.diff(special.ndtr((np.r_[-np.inf, self.cuts, np.inf] - levels[..., None]) / noise_sd))

    def run(self, table):
        """Each subject's log-likelihood, and by kind the masses (rows, states) of each row's level.

        The rows are sorted, and every subject's visits are the first few of one schedule.
        """
        who, (times, visit) = pd.factorize(table["id"])[0], np.unique(table["t"], return_inverse=True)
        seen = np.ones((len(times), who.max() + 1, len(self.states)))
        seen[visit, who] = self.chances_of_scores(table)
        logliks, masses = 0.0, dict.fromkeys(["predicted", "filtered", "smoothed"], 0.0)
        for weight, theta in self.persistences():
            moves = [self.move(gap, theta) for gap in np.diff(times)]
            before, after = np.empty_like(seen), np.ones_like(seen)
            before[0] = weight * self.start()
            for j, move in enumerate(moves):
                before[j + 1] = (before[j] * seen[j]) @ move
            for j in reversed(range(len(moves))):
                after[j] = (after[j + 1] * seen[j + 1]) @ moves[j].T
            logliks += (before[-1] * seen[-1]).sum(axis=1)
            for kind, mass in zip(masses, (before, before * seen, before * seen * after), strict=True):
                masses[kind] += mass[visit, who]
        return np.log(logliks), {kind: mass / mass.sum(axis=1, keepdims=True) for kind, mass in masses.items()}

    def first_and_last(self, own):
        """(states, states): the joint masses of one subject's first and last levels, given all their scores."""
        seen, total = self.chances_of_scores(own), 0.0
        for weight, theta in self.persistences():
            joint = np.diag(weight * self.start() * seen[0])
            for gap, chance in zip(np.diff(own["t"]), seen[1:], strict=True):
                joint = joint @ self.move(gap, theta) * chance
            total += joint
        return total / total.sum()

    def levels(self, table):
        return mean_of(table, self.beta)[:, None] + self.states

    def chances_of_scores(self, table):
        ends, steps = np.r_[-np.inf, self.cuts, np.inf], np.searchsorted(self.scores, table["y"].fillna(self.scores[0]))
        noise_sd, levels = np.sqrt(self.parameters.get("noise_var", 1.0)), self.levels(table)
        low, high = (special.ndtr((ends[steps + side, None] - levels) / noise_sd) for side in (0, 1))
        return np.where(table[["y"]].isna(), 1.0, high - low)

    def persistences(self):
        if "theta" not in self.parameters:
            return [(1.0, 1.0)]
        z = np.linspace(-4.5, 4.5, 31)
        weights = np.exp(-(z**2) / 2)
        thetas = self.parameters["theta"] + self.parameters["theta_var"] ** 0.5 * z
        return zip(weights / weights.sum(), thetas, strict=True)

    def start(self):
        return self.normal(np.zeros(1), self.parameters.get("initial_var", self.parameters.get("intercept_var")))[0]

    def move(self, gap, theta):
        if "theta" not in self.parameters:
            return self.normal(self.states, gap * self.parameters["walk_var"])
        variance = self.parameters["state_var"] * np.sum(theta ** (2 * np.arange(round(gap))))
        return self.normal(theta ** round(gap) * self.states, variance)

    def normal(self, means, variance):
        """(means, states). What would leave the grid stays at its edge, where only the outer scores are possible."""
        return special.softmax(-((self.states - means[:, None]) ** 2) / (2 * variance + 1e-12), axis=1)
