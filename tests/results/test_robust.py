"""Robust standard errors against CR2 worked out on whole matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import llt_core as llt
from tests.support.sites import covariances, sited, terms


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def dense_cr2(table, parameters, by):
    """Standard errors and df. Subjects get clubSandwich's adjustment, and sites that of the whitened scores."""
    V, X, y = covariances(table, parameters)[1], terms(table), table["y"].to_numpy()
    if by == "site":
        V, X, y = np.eye(len(y)), inverse_root(V) @ X, inverse_root(V) @ y
    W = np.linalg.inv(V)
    M = np.linalg.inv(X.T @ W @ X)
    maker, weights = np.eye(len(y)) - X @ M @ X.T @ W, []
    for rows in table.groupby(by).indices.values():
        own = np.ix_(rows, rows)
        D = linalg.cholesky(V[own])
        A = D.T @ inverse_root(D @ (V[own] - X[rows] @ M @ X[rows].T) @ D.T) @ D
        weights.append(M @ X[rows].T @ W[own] @ A @ maker[rows])
    each = np.transpose(weights, (1, 0, 2))  # (terms, clusters, rows)
    P = each @ V @ each.mT
    return np.linalg.norm(each @ y, axis=1), np.trace(P, axis1=1, axis2=2) ** 2 / np.sum(P**2, axis=(1, 2))


@pytest.mark.parametrize(
    ("subjects", "random", "by", "tolerance"),
    [(30, "", "id", 1e-6), (300, "", "id", 3e-3), (48, "+ (1 | site)", "site", 1e-6)],
)
def test_errors_and_df_are_cr2s(subjects, random, by, tolerance):
    table = sited(subjects)
    fit = llt.LLT(f"y ~ t * arm {random}").fit(llt.Cohort(table, "id", "t"), vcov="robust")
    se, df = dense_cr2(table, fit.likelihood.space.values(fit.estimate.centre.x), by)
    np.testing.assert_allclose(fit.coefficients[["se", "df"]].T, [se, df], rtol=tolerance)


@pytest.fixture(scope="module")
def fit():
    return llt.LMEM("y ~ t * arm", None).fit(llt.Cohort(sited(), "id", "t"), vcov="robust")


def test_rates_differences_and_tests_use_them(fit):
    term, plain = fit.coefficients.loc["t:arm"], fit.model.fit(fit.cohort).coefficients.loc["t:arm"]
    assert term["estimate"] == plain["estimate"] and term["p"] != pytest.approx(plain["p"], rel=0.1)
    found = llt.slopes(fit, by="arm")["p"].iloc[-1], llt.differences(fit)["p"][0], llt.anova(fit)["p"]["t:arm"]
    assert found == pytest.approx([term["p"]] * 3)


def test_they_are_saved(fit, tmp_path):
    llt.save(tmp_path / "a.llt", {"fit": fit})
    opened = llt.load(tmp_path / "a.llt")["fit"]
    assert opened.vcov == "robust"
    pd.testing.assert_frame_equal(opened.coefficients, fit.coefficients)


def test_a_group_of_one_is_warned_of(fit):
    table = sited().assign(arm=lambda table: table["id"] == table["id"].mode()[0])
    notes = fit.model.fit(llt.Cohort(table, "id", "t"), vcov="robust").notes
    assert any("Too few independent" in note and "t:arm" in note for note in notes)
    assert not any("Too few" in note for note in fit.notes)
