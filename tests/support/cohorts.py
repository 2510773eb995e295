"""Seeded simulated cohorts, as untidy as real ones. The columns are id, t, group, dose and y."""

import numpy as np
import pandas as pd

import llt_core as llt
from tests.support.dense import Dense, level_covariance, visit_numbers

FORMULA = "y ~ t * group + dose"
BETA = {"Intercept": 20.0, "t": -0.5, "group[T.b]": 1.0, "dose": 0.7, "t:group[T.b]": -0.3}
LLT_TRUTH = {"intercept_var": 4.0, "walk_var": 1.0, "noise_var": 1.5}


def layout(rng, subjects=25, most_visits=7, repeats=False):
    """Visits without scores, in order: late entry, uneven gaps, one-visit subjects and, if asked, repeated times."""
    counts = np.append([1, most_visits, most_visits], rng.integers(1, most_visits + 1, subjects))[:subjects]
    who = np.repeat(np.arange(subjects), counts)
    gaps = rng.gamma(3, 1 / 3, len(who)) + 0.05
    if repeats:
        gaps[[2, *np.flatnonzero(rng.random(len(who)) < 0.08)]] = 0
    return pd.DataFrame(
        {
            "id": [f"s{number:05d}" for number in who],
            "t": pd.Series(gaps).groupby(who).cumsum(),
            "group": np.where(who % 2, "b", "a"),
            "dose": rng.standard_normal(len(who)),
        }
    )


def term_matrix(table, terms=tuple(BETA)):
    """The design matrix of FORMULA, or some of its columns, built by hand."""
    b = (table["group"] == "b").astype(float)
    columns = dict(zip(BETA, [np.ones(len(table)), table["t"], b, table["dose"], table["t"] * b], strict=True))
    return np.array([columns[term] for term in terms]).reshape(len(terms), len(table)).T


def with_scores(table, rng, truth=LLT_TRUTH, beta=BETA, by_visit=False):
    """A `layout` with y drawn from the Gaussian model whose parameters are `truth`."""
    y, times = term_matrix(table, beta) @ np.array(list(beta.values())), table["t"].to_numpy()
    for rows in table.groupby("id").indices.values():
        own = level_covariance(times[rows], truth, times.min(), visit_numbers(times[rows]) if by_visit else None)
        values, vectors = np.linalg.eigh(own)
        y[rows] += vectors * np.sqrt(values.clip(0)) @ vectors.T @ rng.standard_normal(len(rows))
    return table.assign(y=y + np.sqrt(truth.get("noise_var", 0.0)) * rng.standard_normal(len(y)))


def messy_table(seed=0, subjects=25, truth=LLT_TRUTH, *, most_visits=7, repeats=False, by_visit=False):
    """Also with some scores and doses missing, and the rows shuffled."""
    rng = np.random.default_rng(seed)
    table = with_scores(layout(rng, subjects, most_visits, repeats), rng, truth, by_visit=by_visit)
    for column in ("y", "dose"):
        table.loc[(rng.random(len(table)) < 0.04) & (table.index > 3), column] = np.nan
    return table.sample(frac=1, random_state=rng).reset_index(drop=True)


def cohort_of(table):
    return llt.Cohort(table, "id", "t")


def messy_cohort(*arguments, **options):
    return cohort_of(messy_table(*arguments, **options))


def dense_of(table, terms=tuple(BETA), **options):
    """The oracle for a table's complete rows, in the order of `fit.trajectories`."""
    rows = table.dropna().sort_values(["id", "t", "y"])
    return Dense(rows["id"].to_numpy(), rows["t"].to_numpy(), term_matrix(rows, terms), rows["y"].to_numpy(), **options)
