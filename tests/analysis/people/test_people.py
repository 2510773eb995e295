import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import llt_core as llt
from llt_core.analysis.people.change import chance_past_cut_off, change_in_level, changed_most
from llt_core.analysis.people.newcomer import NEWCOMER, blank_visits, follow_newcomer, outside_the_cohort
from llt_core.analysis.people.predictions import one_step
from llt_core.analysis.people.reliable import model_index, reliable_change
from tests.support.cohorts import FORMULA, cohort_of, dense_of, layout, messy_table, with_scores

TABLE = messy_table(7, 60).dropna().sort_values(["id", "t"])
WHO = "s00001"
OWN = TABLE[TABLE["id"] == WHO]
MODELS = [llt.LLT(FORMULA), llt.LLT(FORMULA, random_slope=True), llt.LMEM(FORMULA, noise=True), llt.MESSM(FORMULA)]


@pytest.fixture(scope="module", params=MODELS, ids=repr)
def any_fit(request):
    return request.param.fit(cohort_of(TABLE))


@pytest.fixture(scope="module")
def fit():
    return MODELS[0].fit(cohort_of(TABLE))


def test_a_member_typed_in_as_a_new_person_gets_their_own_path(any_fit):
    again = cohort_of(OWN.assign(id="new"))
    for ours, theirs in [
        (any_fit.trajectories(cohort=again), any_fit.trajectories(subjects=[WHO])),
        (any_fit.forecast(2.0, cohort=again), any_fit.forecast(2.0, subjects=[WHO])),
    ]:
        pd.testing.assert_frame_equal(ours.drop(columns="subject"), theirs.drop(columns="subject"))


def test_a_later_score_never_changes_an_earlier_prediction(any_fit):
    altered = OWN.assign(y=OWN["y"] - 9 * (np.arange(len(OWN)) >= 3))
    before, after = (one_step(any_fit.following(cohort_of(table)))[["mean", "sd"]] for table in (OWN, altered))
    pd.testing.assert_frame_equal(before[:4], after[:4], rtol=1e-6)
    assert abs(before["mean"][4] - after["mean"][4]) > 1


@pytest.mark.parametrize("model", MODELS[:3], ids=repr)
def test_the_chance_of_a_fall_matches_the_dense_gaussian(model):
    fit, dense = model.fit(cohort_of(TABLE)), dense_of(TABLE)
    values = fit.parameters["estimate"].to_dict()
    V, trained, weights = dense.covariance(values), dense.fit(values), np.zeros(len(TABLE))
    weights[np.flatnonzero(dense.subject == WHO)[[1, 4]]] = -1, 1
    cross = (V - values["noise_var"] * np.eye(len(V))) @ weights
    gain = np.linalg.solve(V, cross)
    slope = (weights - gain) @ dense.X
    mean, variance = (
        gain @ dense.y + slope @ trained.beta,
        (weights - gain) @ cross + slope @ trained.covariance @ slope,
    )
    change = stats.norm(mean, np.sqrt(variance))
    assert change_in_level(fit, WHO, (1, 4), 1.0) == pytest.approx((mean, *change.interval(0.95), change.cdf(-1)))
    assert change_in_level(fit, WHO, (1, 4), -3.0, higher_is_worse=True).probability == pytest.approx(change.sf(-3))


def test_the_messm_change_matches_brute_force_over_theta():
    rng = np.random.default_rng(2)
    thetas, states = rng.normal(0.7, 0.2, 150), [rng.normal(0, 3, 150)]
    for _ in range(7):
        states.append(thetas * states[-1] + rng.standard_normal(150))
    scores = np.transpose(states) + rng.standard_normal((150, 8))
    table = pd.DataFrame({"id": np.arange(1200) // 8, "t": np.arange(1200) % 8, "y": scores.ravel()})
    fit = llt.MESSM("y ~ 0", initial_mean=0).fit(cohort_of(table))
    (theta, spread, drive, noise, start), steps, total = fit.parameters["estimate"], np.arange(8), np.zeros(2)
    for z in np.linspace(-6, 6, 400):
        carry = np.tril((theta + np.sqrt(spread) * z) ** np.abs(np.subtract.outer(steps, steps)))
        levels, contrast = carry * [start, *[drive] * 7] @ carry.T, (steps == 5) * 1.0 - (steps == 1)
        gain = np.linalg.solve(levels + noise * np.eye(8), levels @ contrast)
        weight = stats.norm.pdf(z) * stats.multivariate_normal.pdf(scores[3], cov=levels + noise * np.eye(8))
        total += weight * np.array(
            [1, stats.norm.cdf(-0.5, gain @ scores[3], np.sqrt((contrast - gain) @ levels @ contrast))]
        )
    assert spread > 0.01
    assert change_in_level(fit, 3, (1, 5), 0.5).probability == pytest.approx(total[1] / total[0], abs=1e-4)


def test_without_noise_a_fall_is_certain_or_impossible():
    fit, fall = llt.LMEM(FORMULA).fit(cohort_of(TABLE)), OWN["y"].iloc[0] - OWN["y"].iloc[3]
    chances = [change_in_level(fit, WHO, (0, 3), amount).probability for amount in (fall - 0.01, fall, fall + 0.01)]
    assert chances == [1, 0, 0]


def test_the_cut_off_chance_agrees_with_the_forecast_band(any_fit):
    forecast = any_fit.forecast(1.5, target="score", subjects=[WHO]).iloc[0]
    assert chance_past_cut_off(any_fit, WHO, 1.5, forecast["lower"]).probability == pytest.approx(0.025, abs=1e-5)
    above = chance_past_cut_off(any_fit, WHO, 1.5, forecast["upper"], higher_is_worse=True)
    assert above.probability == pytest.approx(0.025, abs=1e-5)


def test_flags_and_forecasts_hit_their_nominal_rates():
    rng = np.random.default_rng(8)
    table = with_scores(layout(rng, 4000).assign(dose=lambda rows: rows["id"].str[-1].astype(float)), rng)
    table.loc[(table["id"] == "s00002") & (table["t"] > 2), "y"] -= 25
    fit = llt.LLT(FORMULA).fit(cohort_of(table))
    people = changed_most(fit)
    assert people["subject"].iloc[0] == "s00002"
    for flags in (people["flagged"], changed_most(fit, higher_is_worse=True)["flagged"]):
        assert stats.binomtest(flags.sum(), len(flags), 0.05).pvalue > 0.01
    fresh = layout(rng, 4000).assign(dose=1.0)
    last = fresh.groupby("id").tail(1)
    fresh = with_scores(pd.concat([fresh, last.assign(t=last["t"] + 3)], ignore_index=True), rng)
    forecast, truth = fit.forecast(3.0, target="score", cohort=cohort_of(fresh[:-4000])), fresh["y"][-4000:].to_numpy()
    assert stats.binomtest(((forecast["lower"] < truth) & (truth < forecast["upper"])).sum(), 4000, 0.95).pvalue > 0.01


def test_classical_indices_follow_their_definitions(fit):
    (before, after), gap = OWN["y"].iloc[[1, 3]], OWN["t"].iloc[3] - OWN["t"].iloc[1]
    matched = []
    for _, rows in TABLE.query("id != @WHO and group == 'b'").groupby("id"):
        t, y = rows["t"].to_numpy(), rows["y"].to_numpy()
        pairs = [
            (abs(i - 1), abs(t[j] - t[i] - gap), i, y[i], y[j]) for i, j in itertools.combinations(range(len(t)), 2)
        ]
        matched += sorted(pair for pair in pairs if pair[1] <= 0.2 * gap)[:1]
    off, _, _, first, second = np.transpose(matched)
    error = first.std(ddof=1) * np.sqrt(2 * (1 - np.corrcoef(first, second)[0, 1]))
    line = sm.OLS(second, sm.add_constant(first)).fit()
    result = reliable_change(fit, WHO, (1, 3), ("group", "b"))
    assert result.indices["z"].tolist() == pytest.approx(
        [
            (after - before) / error,
            (after - before - (second - first).mean()) / error,
            (after - line.params @ [1, before]) / np.sqrt(line.scale),
            model_index(fit, WHO, (1, 3)).z,
        ]
    )
    assert f"{len(matched)} other subjects" in result.note
    assert f"For {(off == 0).sum()} of them the earlier is visit 2" in result.note


def scheduled(*schedules):
    """Forty people on each schedule of visits, who fall by 2 a unit of time and gain 3 after their first visit."""
    rng = np.random.default_rng(3)
    rows = [(40 * at + one, t) for at, times in enumerate(schedules) for one in range(40) for t in times]
    table = pd.DataFrame(rows, columns=["id", "t"])
    level = rng.normal(50, 4, table["id"].nunique())[table["id"]] - 2 * table["t"] + 3 * (table["t"] > 0)
    return table.assign(y=level + rng.standard_normal(len(table)))


@pytest.mark.parametrize("unit", [1, 365.25, 0.1])
def test_the_reference_has_the_same_gap_and_where_it_can_the_same_practice(unit):
    table = scheduled([0, 1], [0, 5, 6], [0, 1, 2, 5], [0, 9])
    fit = llt.LLT("y ~ t").fit(cohort_of(table.assign(t=table["t"] * unit)))
    short, long = (reliable_change(fit, subject, (0, 1)).note for subject in (0, 40))
    wide = table.pivot(index="id", columns="t", values="y")
    for note, change in ((short, (wide[1] - wide[0]).drop(0).mean()), (long, (wide[5] - wide[0]).drop(40).mean())):
        assert "79 other subjects" in note and "For all of them" in note
        assert float(note.rpartition(" ")[2][:-1].replace("−", "-")) == pytest.approx(change, abs=0.05)
    with pytest.raises(llt.InputError, match="give or take 20%, and this reference group has 0"):
        reliable_change(fit.following(cohort_of(table.head(2).assign(t=[0, 15 * unit]))), 0, (0, 1))


@pytest.mark.parametrize("model", MODELS[:3], ids=repr)
@pytest.mark.parametrize("visits", [(0, 4), (2, 5), (3, 4)])
def test_the_models_index_matches_the_dense_gaussian(model, visits):
    fit, dense = model.fit(cohort_of(TABLE)), dense_of(TABLE)
    values, rows = fit.parameters["estimate"].to_dict(), np.flatnonzero(dense.subject == WHO)
    V, trained, seen, later = dense.covariance(values), dense.fit(values), rows[: visits[0] + 1], rows[visits[1]]
    weights = np.eye(len(V))[later]
    weights[seen] = -np.linalg.solve(V[np.ix_(seen, seen)], V[seen, later])
    slope = weights @ dense.X
    sd = np.sqrt(weights @ V @ weights + slope @ trained.covariance @ slope)
    assert model_index(fit, WHO, visits).z == pytest.approx((weights @ dense.y - slope @ trained.beta) / sd)


def test_correlation_by_visit_gives_an_index_only_for_the_next_visit():
    fit = llt.LMEM(FORMULA, "ar1_visit").fit(cohort_of(TABLE))
    assert model_index(fit, WHO, (2, 3)).z == pytest.approx(one_step(fit, [WHO])["z"][3])
    assert np.isnan((skipping := model_index(fit, WHO, (1, 3))).z) and "two in a row" in skipping.note


def test_the_models_index_ignores_the_scores_between_and_after(any_fit):
    altered = cohort_of(OWN.assign(y=OWN["y"] - 9 * np.isin(np.arange(len(OWN)), [2, 3, 5])))
    assert model_index(any_fit.following(altered), WHO, (1, 4)).z == pytest.approx(model_index(any_fit, WHO, (1, 4)).z)
    assert model_index(any_fit, WHO, (3, 4)).z == pytest.approx(one_step(any_fit, [WHO])["z"][4], abs=1e-4)


def test_the_reading_of_a_fall_does_not_assume_that_it_is_bad(fit):
    fallen = fit.following(cohort_of(OWN.assign(y=OWN["y"] - 20 * (np.arange(len(OWN)) > 0))))
    assert set(reliable_change(fallen, WHO, (0, 1)).indices["reading"]) == {"Lower than expected"}


def test_too_small_a_reference_group_is_refused(fit):
    with pytest.raises(llt.InputError, match="larger group"):
        reliable_change(fit, WHO, (0, 2), ("id", "s00002"))


def test_a_typed_person_is_checked(fit):
    typed = blank_visits(fit).assign(y=[20, 500, None]).to_dict("list")
    followed = follow_newcomer(fit, typed)
    assert followed.trajectories()["subject"].tolist() == [NEWCOMER] * 2
    assert "“y” goes beyond" in outside_the_cohort(followed)[0]
    with pytest.raises(llt.InputError, match="“dose” is empty in row 2"):
        follow_newcomer(fit, typed | {"dose": [0, None, 0]})
    with pytest.raises(llt.InputError, match="no estimate for “c”"):
        follow_newcomer(fit, typed | {"group": ["c"] * 3})
