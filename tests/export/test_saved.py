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

import llt_core as llt
from llt_core.data.preparing import MarkAsGroups, MarkMissing, Preparation
from llt_core.data.reading import LIMITS
from llt_core.export.saved import saved_bytes
from llt_core.registry import EVERY_MODEL
from tests.release.questions import CASES, fitted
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


def test_every_model_and_method_comes_back_the_same(fits, tmp_path):
    assert {type(fit.model) for fit in fits.values()} == set(EVERY_MODEL.values())
    llt.save(tmp_path / "study.llt", fits)
    opened = llt.load(tmp_path / "study.llt")
    assert list(opened) == list(fits)
    for name, fit in fits.items():
        assert (opened[name].model, opened[name].notes) == (fit.model, fit.notes)
        for what, table in tables_of(fit).items():
            pd.testing.assert_frame_equal(tables_of(opened[name])[what], table, check_exact=True, obj=f"{name} {what}")
    pd.testing.assert_frame_equal(opened["llt-gibbs-priors"].trajectories(), fits["llt-gibbs-priors"].trajectories())
    assert [path.name for path in tmp_path.iterdir()] == ["study.llt"]


def test_a_version_1_file_keeps_its_preparation():
    opened = llt.load(FIXTURE)
    assert opened.preparation.steps == (MarkAsGroups("apoe4", "yes"),)
    assert opened.preparation.table["fluency"].equals(opened.cohort.table["fluency"])


def test_opened_chains_continue_as_if_never_saved(fits):
    for name in ("llt-gibbs-priors", "dynamic-blocked"):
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
    parts[parts["llt.json"]["fits"][1]["records"]] = file.getvalue()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda parts: parts["llt.json"].update(version=2), "newer LLT Explorer"),
        (lambda parts: parts.pop("1.parquet"), "damaged"),
        (lambda parts: parts["llt.json"]["fits"][0]["model"].update({"class": "os.system"}), "damaged"),
        (
            lambda parts: parts["llt.json"]["fits"][0]["model"]["arguments"].update(formula="y ~ eval(t)"),
            "not a function",
        ),
        (
            lambda parts: parts["llt.json"]["fits"][0]["model"]["arguments"].update(
                formula=FORMULA.replace("y", "log(y)", 1)
            ),
            "do not follow",
        ),
        (lambda parts: parts["llt.json"]["cohorts"][0].update(time="dose"), "do not follow"),
        (lambda parts: parts["llt.json"]["fits"][1]["settings"].update(draws=11), "damaged"),
        (pickled_array, "damaged"),
    ],
)
def test_an_altered_file_is_refused(small, change, words):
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
