import re

import numpy as np
import pytest
from scipy import stats

from llt_core.analysis.lessons.filtering import Step, Walkthrough, likelihood_surface
from llt_core.analysis.lessons.person import line_fit, simulated, subject_of, visit_times
from llt_core.plots.filtering import belief_chart, path_chart
from tests.support.cohorts import messy_cohort
from tests.support.dense import condition, level_covariance

PERSON = simulated(2.5, 0.7, visit_times(1.5, uneven=True), seed=3).without([4])


def dense(person, noise_var=None, walk_var=None):
    """The covariances of the true levels and of the scores."""
    walk_var = person.walk_var if walk_var is None else walk_var
    levels = level_covariance(person.times, {"intercept_var": person.start_var, "walk_var": walk_var})
    return levels, levels + (noise_var or person.noise_var) * np.eye(len(levels))


def levels_given(person, visits):
    levels, scores = dense(person)
    count, seen = len(levels), np.flatnonzero(np.isfinite(person.scores[:visits]))
    joint = np.block([[levels, levels], [levels, scores]])
    mean, covariance = condition(np.tile(person.expected, 2), joint, count + seen, person.scores[seen])
    return mean[:count], covariance[:count, :count]


@pytest.fixture(scope="module")
def real():
    fit = line_fit(messy_cohort(), "y")
    return fit, subject_of(fit, "s00001")


def test_every_estimate_is_the_dense_gaussians(real):
    for person in (PERSON, real[1], PERSON.without([1, 8]), simulated(3, 0, visit_times(1), 1)):
        table, count = Walkthrough(person).table, len(person.times)
        for visit in range(count):
            for kind, seen in {"predicted": visit, "filtered": visit + 1, "smoothed": count}.items():
                mean, covariance = levels_given(person, seen)
                assert table.loc[visit, kind] == pytest.approx(mean[visit])
                assert table.loc[visit, f"{kind}_var"] == pytest.approx(covariance[visit, visit])


def test_a_real_subject_follows_their_path_in_the_fit(real):
    fit, person = real
    assert np.allclose(Walkthrough(person).table["smoothed"], fit.trajectories(subjects=["s00001"])["mean"])


def arithmetic(latex):
    """The value of a piece of an equation that holds only numbers; else None."""
    text = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"(\1)/(\2)", latex).replace(r"\times", "*").replace("^2", "**2")
    text = re.sub(r"(\d)\(", r"\1*(", text)
    return eval(text) if re.fullmatch(r"[\d\s.+*/()-]+", text) else None


def test_a_student_can_check_the_arithmetic_of_every_step(real):
    checked = 0
    for walk in map(Walkthrough, (PERSON, real[1])):
        for step in walk.steps:
            for line in walk.explain(step)[1].removesuffix(r"\end{aligned}").split(r"\\[3pt]"):
                *_, working, result = map(arithmetic, line.split("="))
                if working is not None:
                    checked += 1
                    assert working == pytest.approx(result, abs=0.06), line
    assert checked > 100


def test_the_posterior_curve_is_the_prior_times_the_score():
    curves = belief_chart(Walkthrough(PERSON), Step("Update", 2), "y")[0].pivot_table("y", "x", "name")
    product = curves["Prior"] * curves["Score"]
    assert np.allclose(product / product.max(), curves["Posterior"] / curves["Posterior"].max())


def test_no_step_shows_a_later_score_or_redraws_its_chart():
    walk = Walkthrough(PERSON)
    charts = [path_chart(walk, step, False, "t", "y") for step in walk.steps]
    shown = [(data["part"] == "score").sum() for data, _ in charts]
    assert shown[:13] == [0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3, 3]
    assert all(spec == charts[0][1] for _, spec in charts)


def test_the_surface_is_the_dense_likelihood_summed_over_people():
    people = simulated(2, 1, visit_times(1, uneven=True), 5, people=3).without([2])
    surface, seen = likelihood_surface(people), np.isfinite(people.scores[:, 0])
    for row, column in [(0, 0), (7, 30), (40, 3)]:
        covariance = dense(people, surface.noise_vars[column], surface.walk_vars[row])[1][np.ix_(seen, seen)]
        expected = stats.multivariate_normal(people.expected[seen], covariance).logpdf(people.scores[seen].T).sum()
        assert surface.loglik[row, column] == pytest.approx(expected)


def test_many_people_put_the_peak_at_the_truth():
    assert likelihood_surface(simulated(3, 1, visit_times(1), 1, people=300)).peak == pytest.approx((3, 1), abs=0.35)


def test_drawn_paths_have_the_dense_joint_distribution():
    times, paths = PERSON.drawn_paths(4000, seed=1)
    at_visits, (mean, covariance) = paths[:, np.isin(times, PERSON.times)], levels_given(PERSON, 8)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (at_visits - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 0.06
    assert np.abs(np.cov(white) - np.eye(8)).max() < 0.08
