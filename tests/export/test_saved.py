import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import llt_core as llt
from llt_core.data.cohorts.design import orthogonalised
from llt_core.data.preparing import MarkAsGroups, MarkMissing, Preparation
from llt_core.data.reading import LIMITS
from llt_core.export.saved import saved_bytes
from llt_core.inference.optimise import Objective
from llt_core.inference.parameters import Variance
from llt_core.models.specification import Model
from llt_core.registry import EVERY_MODEL
from tests.release.questions import CASES, fitted
from tests.release.questions import TABLE as SIMULATED
from tests.support.cohorts import FORMULA, cohort_of, messy_table

TABLE = messy_table(1, 20)
FIXTURE = Path(__file__).with_name("version_1.llt")  # tests/release checks its answers
SHORT = {"draws": 12, "warmup": 10, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def fits():
    return {case: fitted(case) for case in CASES}


def tables_of(fit):
    tables = {name: getattr(fit, name, None) for name in ("coefficients", "parameters", "paths")}
    if hasattr(fit, "draws"):
        tables["draws"] = pd.DataFrame({name: draws.ravel() for name, draws in fit.draws.items()})
    return {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}


@pytest.fixture(scope="module")
def small():
    cohort = cohort_of(TABLE)
    return saved_bytes({"A": llt.LLT(FORMULA).fit(cohort), "B": llt.LLT("y ~ t").fit(cohort, "gibbs", **SHORT)})


def rewritten(content, change):
    """`change` edits the parts by name, with the manifest as a dict."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["llt.json"] = json.loads(parts["llt.json"])
    change(parts)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, json.dumps(part) if name == "llt.json" else part)
    return file.getvalue()


def forbid_searching(monkeypatch):
    monkeypatch.setattr(Objective, "__init__", lambda *_: pytest.fail("a search ran"))
    monkeypatch.setattr(Model, "fit", lambda *_, **__: pytest.fail("a model was fitted"))


def assert_same_estimate(ours, theirs, rtol=1e-8):
    assert (ours.model, ours.notes) == (theirs.model, theirs.notes)
    for what, table in tables_of(theirs).items():
        exact = what == "draws"
        tolerance = {} if exact else {"rtol": rtol, "atol": 0}
        pd.testing.assert_frame_equal(tables_of(ours)[what], table, check_exact=exact, obj=what, **tolerance)
    if hasattr(theirs, "draws"):
        records = ours.estimate.run.kept
        assert_allclose(records, theirs.estimate.run.kept[..., : records.shape[2]], rtol=rtol, atol=1e-11)
    elif hasattr(theirs, "likelihood"):
        space, sds = theirs.likelihood.space, np.sqrt(theirs.estimate.covariance.diagonal()) + 1e-12
        assert space.at_edge(ours.estimate.centre.x) == space.at_edge(theirs.estimate.centre.x)
        assert_allclose(ours.estimate.centre.x, theirs.estimate.centre.x, atol=1e-12)
        assert_allclose((ours.estimate.covariance - theirs.estimate.covariance) / np.outer(sds, sds), 0, atol=rtol)
        np.testing.assert_equal(ours.estimate.details, theirs.estimate.details)
        np.testing.assert_equal([ours.loglik, ours.converged], [theirs.loglik, theirs.converged])


def test_every_model_and_method_comes_back_the_same_with_no_search(fits, tmp_path, monkeypatch):
    assert {type(fit.model) for fit in fits.values()} == set(EVERY_MODEL.values())
    llt.save(tmp_path / "study.llt", fits)
    forbid_searching(monkeypatch)
    opened = llt.load(tmp_path / "study.llt")
    assert (list(opened), opened.notes) == (list(fits), ())
    for name, fit in fits.items():
        assert_same_estimate(opened[name], fit)
    pd.testing.assert_frame_equal(opened["llt-gibbs-priors"].trajectories(), fits["llt-gibbs-priors"].trajectories())
    assert [path.name for path in tmp_path.iterdir()] == ["study.llt"]


def test_a_boundary_a_vanishing_rho_and_a_calendar_year_come_back():
    flat = TABLE.assign(y=TABLE.groupby("id")["y"].transform("first") + (-1.0) ** TABLE.groupby("id")["t"].rank())
    brief = cohort_of(SIMULATED.assign(t=SIMULATED["years"] / 1e6, y=SIMULATED["fluency"]))
    fits = {
        "zero": llt.LLT("y ~ t").fit(cohort_of(flat)),
        "edge of rho": llt.LMEM("y ~ t").fit(cohort_of(flat.assign(t=flat["t"] * 7.3))),
        "underflow": llt.LMEM("y ~ t").fit(brief),
        "underflow in draws": llt.LMEM("y ~ t").fit(brief, "gibbs", **SHORT),
        "calendar": llt.LLT("y ~ t + I(t**2)").fit(cohort_of(TABLE.assign(t=TABLE["t"] + 2020))),
    }
    assert fits["zero"].parameters.loc["walk_var", "estimate"] == 0
    assert fits["underflow"].parameters.loc["rho", "estimate"] == 0
    assert "rho" not in fits["underflow"].likelihood.space.at_edge(fits["underflow"].estimate.centre.x)
    assert "rho" in fits["edge of rho"].likelihood.space.at_edge(fits["edge of rho"].estimate.centre.x)
    opened = llt.load(saved_bytes(fits))
    for name, fit in fits.items():
        assert_same_estimate(opened[name], fit, rtol=1e-6)


def test_a_file_does_not_depend_on_our_coordinates(monkeypatch):
    cohort = cohort_of(TABLE)
    fits = {"A": llt.LLT(FORMULA).fit(cohort), "B": llt.LLT(FORMULA).fit(cohort, "gibbs", **SHORT)}
    content, paths = saved_bytes(fits), fits["A"].trajectories()

    def on_another_basis(*arguments):
        columns, least_squares, to_terms = orthogonalised(*arguments)
        return np.column_stack([-2 * columns[:, :-1], columns[:, -1]]), least_squares, -2 * to_terms

    monkeypatch.setattr("llt_core.data.cohorts.design.orthogonalised", on_another_basis)
    monkeypatch.setattr("llt_core.models.likelihoods.gaussian.Variance", lambda n, unit, p: Variance(n, 9 * unit, p))
    opened = llt.load(content)
    assert opened["B"].estimate.centre.x[-1] == pytest.approx(fits["B"].estimate.centre.x[-1] / 3)
    assert_allclose(opened["B"].estimate.centre.linear, fits["B"].estimate.centre.linear / -2)
    pd.testing.assert_frame_equal(opened["A"].coefficients, fits["A"].coefficients)
    pd.testing.assert_frame_equal(opened["A"].trajectories(), paths)


@pytest.mark.parametrize("anonymous", [False, True])
def test_a_comparison_on_common_rows_comes_back_with_no_refit(monkeypatch, anonymous):
    cohort = cohort_of(TABLE.assign(dose=TABLE["dose"].mask(TABLE.index % 9 == 0)))
    models = {"plain": llt.LLT("y ~ t"), "dose": llt.LLT("y ~ t + dose"), "free": llt.LLT("y ~ t", "diffuse")}
    comparison = llt.compare(models, cohort)
    content = saved_bytes({"ranking": comparison, "own": models["plain"].fit(cohort)}, anonymous=anonymous)
    with monkeypatch.context() as patch:
        forbid_searching(patch)
        opened = llt.load(content)
    assert opened.cohort is opened["own"].cohort and opened["ranking"].fits["plain"].n_obs < opened["own"].n_obs
    assert (opened["ranking"].verdict, opened["ranking"].notes) == (comparison.verdict, comparison.notes)
    pd.testing.assert_frame_equal(opened["ranking"].table, comparison.table)
    pd.testing.assert_frame_equal(opened["ranking"].tests, comparison.tests)


def test_version_1_numbers_that_have_changed_open_with_a_note():
    def change(parts):
        entries = parts["llt.json"]["fits"]
        parts["llt.json"]["fits"] = [next(one for one in entries if key in one) for key in ("estimates", "draws")]
        for entry, key in zip(parts["llt.json"]["fits"], ("estimates", "records"), strict=True):
            np.save(file := io.BytesIO(), 1.5 * np.load(io.BytesIO(parts[entry[key]])))
            parts[entry[key]] = file.getvalue()

    opened = llt.load(rewritten(FIXTURE.read_bytes(), change))
    assert len(opened) == 2 and ["was fitted again" in note for note in opened.notes] == [True, True]


def test_a_version_1_file_keeps_its_preparation():
    opened = llt.load(FIXTURE)
    assert not opened.notes
    assert opened.preparation.steps == (MarkAsGroups("apoe4", "yes"),)
    assert opened.preparation.table["fluency"].equals(opened.cohort.table["fluency"])


def test_opened_chains_continue_as_if_never_saved(fits):
    for name in ("llt-gibbs-priors", "messm-scalar-collapsed", "dynamic-blocked", "factor-paper", "tvpvar-paper"):
        ours, theirs = llt.load(saved_bytes({name: fits[name]}))[name].extend(10), fits[name].extend(10)
        assert all((ours.draws[key] == theirs.draws[key]).all() for key in theirs.draws)


def test_the_table_and_its_preparation_come_back_as_they_were(tmp_path):
    original = TABLE.assign(
        id=TABLE["id"].str[3:],
        t=pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["t"].round(2) * 365, "D"),
        site=pd.Categorical(TABLE.index % 3, [2, 0, 1, 7], ordered=True),
        count=pd.array([None, *range(1, len(TABLE))], "Int64"),
    ).drop(index=[3, 4])
    preparation = Preparation(original, (MarkMissing({"count": [5]}), MarkAsGroups("group", "b")))
    fit = llt.LLT("y ~ t * group + site").fit(cohort_of(preparation.table))
    llt.save(tmp_path / "study.llt", {"LLT": fit}, preparation=preparation)
    opened = llt.load(tmp_path / "study.llt")
    pd.testing.assert_frame_equal(opened.preparation.original, original)
    pd.testing.assert_frame_equal(opened.cohort.table, fit.cohort.table)
    assert opened.preparation.steps == preparation.steps
    assert (opened.cohort.unit, opened["LLT"].notes) == ("years", fit.notes)


def test_a_copy_to_share_has_the_same_fit_and_no_identifier_or_unused_column():
    table = TABLE.assign(surname="Unshared")
    fit = llt.LLT("y ~ t + dose").fit(cohort_of(table))
    shared = llt.load(saved_bytes({"LLT": fit}, anonymous=True))
    assert list(shared.cohort.table.columns) == ["id", "t", "dose", "y"]
    assert list(shared.cohort.subjects) == list(range(1, 21))
    pd.testing.assert_frame_equal(shared["LLT"].coefficients, fit.coefficients)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, small):
    (path := tmp_path / "study.llt").write_bytes(b"earlier")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(llt.InputError, match="no space left"):
        llt.save(path, llt.load(small))
    assert (path.read_bytes(), len(list(tmp_path.iterdir()))) == (b"earlier", 1)


def pickled_array(parts):
    np.save(file := io.BytesIO(), np.array([pickle.UnpicklingError()], object), allow_pickle=True)
    parts[parts["llt.json"]["fits"][1]["draws"]["part"]] = file.getvalue()


def model_of_first(parts):
    return parts["llt.json"]["fits"][0]["model"]


@pytest.mark.parametrize(
    ("change", "kept", "words"),
    [
        (lambda parts: model_of_first(parts).update({"class": "Unknown"}), "B", "needs a newer"),
        (lambda parts: model_of_first(parts)["arguments"].update(formula="y ~ eval(t)"), "B", "not a function"),
        (lambda parts: model_of_first(parts)["arguments"].update(formula="I(2 * y)" + FORMULA[1:]), "B", "not follow"),
        (lambda parts: parts["llt.json"]["fits"][0].update(cohort=7), "B", "damaged"),
        (lambda parts: parts["llt.json"]["cohorts"][0].update(time="dose"), "", "do not follow"),
        (lambda parts: parts["llt.json"]["fits"][1]["settings"].update(draws=11), "A", "damaged"),
        (pickled_array, "A", "damaged"),
    ],
)
def test_a_fit_that_cannot_be_restored_is_skipped_with_a_note(small, change, kept, words):
    opened = llt.load(rewritten(small, change))
    assert (list(opened), len(opened.notes)) == (list(kept), 2 - len(kept))
    assert words in opened.notes[0] and len(opened.cohort.table) == len(TABLE)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda parts: parts["llt.json"].update(version=3), "newer LLT Explorer"),
        (lambda parts: parts.pop("1.parquet"), "damaged"),
    ],
)
def test_a_file_whose_cohort_cannot_be_read_is_refused(small, change, words):
    with pytest.raises(llt.InputError, match=words):
        llt.load(rewritten(small, change))


def test_other_files_and_oversized_ones_are_refused(small, monkeypatch):
    for content, words in {
        b"": "not a saved",
        b"id,t\n1,2": "not a saved",
        small[: len(small) // 2]: "cut off",
    }.items():
        with pytest.raises(llt.InputError, match=words):
            llt.load(content)
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 1_000_000)
    with pytest.raises(llt.InputError, match="at most 1,000,000 bytes when unpacked"):
        llt.load(rewritten(small, lambda parts: parts.update(filler=bytes(2_000_000))))


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(small, place, flip):
    content = bytearray(small)
    content[int(place * len(small))] ^= flip
    try:
        opened = llt.load(content)
    except llt.InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        pd.testing.assert_frame_equal(opened.cohort.table, TABLE)


@pytest.mark.parametrize(("ids", "chosen"), [(["P03", "P07"], "P07"), ([0, 1], 1)])
def test_a_copy_to_share_follows_the_same_person_by_number(ids, chosen):
    diary = pd.DataFrame(np.random.default_rng(1).standard_normal((40, 2)), columns=["a", "b"])
    cohort = cohort_of(diary.assign(id=np.repeat(ids, 20), t=np.tile(range(20), 2)))
    fit = llt.TVPVAR("a + b", subject=chosen).fit(cohort, draws=10, warmup=0, chains=1, seed=1)
    content = saved_bytes({"series": fit}, anonymous=True)
    assert b"P07" not in zipfile.ZipFile(io.BytesIO(content)).read("llt.json")
    assert llt.load(content)["series"].subject == 2
