"""A new process is one small file: this one. It gets fitting, sampling, paths, comparison and saving from the rest."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import llt_core as llt
from llt_core.inference.parameters import Variance
from llt_core.kernels.smoother import System
from llt_core.models.dynamics.base import Dynamics
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.specification import Model
from llt_core.registry import EVERY_MODEL
from tests.support.cohorts import FORMULA, cohort_of, messy_table, term_matrix


class Jumps(Dynamics):
    """The level takes one jump of the same variance between any two visits, however far apart."""

    @property
    def parameters(self):
        prior = self.weak_prior()
        return Variance("start_var", self.total_var, prior), Variance("jump_var", self.within_var, prior)

    def system(self, values, visits):
        variances = np.where(visits.gaps > 0, values["jump_var"], 0.0)
        variances[visits.first] = values["start_var"]
        return System(np.ones((visits.n_rows, 1)), np.ones((visits.n_rows, 1, 1)), np.sqrt(variances).reshape(-1, 1, 1))


@dataclass(frozen=True)
class JumpModel(Model):
    about = replace(llt.LMEM.about, name="Jump model")

    def likelihood_for(self, design):
        return GaussianLikelihood.of(Jumps(design))


TABLE = messy_table(0, 80)


@pytest.fixture(scope="module")
def fit():
    return JumpModel(FORMULA).fit(cohort_of(TABLE), "ml")


def test_its_likelihood_is_the_dense_gaussians(fit):
    (start, jump, noise), each = fit.parameters["estimate"], []
    for _, rows in TABLE.dropna().sort_values(["id", "t"]).groupby("id"):
        visit = np.arange(len(rows))
        covariance = start + jump * np.minimum.outer(visit, visit) + noise * np.eye(len(rows))
        each.append(
            stats.multivariate_normal.logpdf(rows["y"], term_matrix(rows) @ fit.coefficients["estimate"], covariance)
        )
    assert_allclose(fit.likelihood.by_subject(fit.estimate.centre), each)
    assert fit.converged and fit.loglik == pytest.approx(sum(each))


def test_it_is_sampled_followed_compared_and_saved(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(EVERY_MODEL, "JumpModel", JumpModel)  # a file may name only the classes on this list
    posterior = fit.model.fit(fit.cohort, "gibbs", draws=150, warmup=50, chains=2, seed=1)
    assert (abs(posterior.coefficients["estimate"] - fit.coefficients["estimate"]) < 0.4 * fit.coefficients["se"]).all()
    assert np.corrcoef(fit.trajectories()[["mean", "observed"]].T)[0, 1] > 0.9
    assert llt.findings(fit)
    assert llt.compare({"jumps": fit, "LLT": llt.LLT(FORMULA)}, fit.cohort).table["aic"].notna().all()
    llt.save(tmp_path / "toy.llt", {"fit": fit, "posterior": posterior})
    opened = llt.load(tmp_path / "toy.llt")
    assert_allclose(opened["fit"].forecast(1.0)["upper"], fit.forecast(1.0)["upper"])
    assert_allclose(opened["posterior"].extend(10).draws["jump_var"], posterior.extend(10).draws["jump_var"])


@pytest.mark.parametrize(
    "model",
    [
        llt.LLT(FORMULA, "diffuse"),
        llt.LMEM(FORMULA),
        llt.MESSM(FORMULA),
        llt.MESSM(FORMULA, transition="a", observation="2"),
    ],
    ids=repr,
)
def test_every_likelihood_adds_up_over_subjects_and_is_flat_at_its_maximum(model):
    fit = model.fit(cohort_of(TABLE), "ml")
    assert fit.likelihood.by_subject(fit.estimate.centre).sum() == pytest.approx(fit.loglik, abs=2e-3)
    slopes = fit.likelihood.gradient_by_subject(fit.estimate.centre)
    assert (abs(slopes.sum(axis=0)) < 0.02 * np.linalg.norm(slopes, axis=0) + 1e-3).all()


def test_any_function_of_the_parameters_has_its_interval(fit):
    def ratio(params):
        named = fit.likelihood.named(params.point)
        return np.array([named["t"], np.exp(named["t"])])

    table, row = fit.estimate.intervals(fit.estimate.quantities(ratio)), fit.coefficients.loc["t"]
    assert_allclose(table.iloc[0], row, rtol=1e-5)
    assert table.loc[1, "se"] == pytest.approx(np.exp(row["estimate"]) * row["se"], rel=1e-5)
