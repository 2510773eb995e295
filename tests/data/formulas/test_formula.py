import builtins
import time

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import llt_core as llt
from llt_core.data.cohorts.design import build_design
from llt_core.data.formulas.formula import in_formula, parse_formula
from llt_core.data.formulas.terms import Terms, terms_of
from tests.support.cohorts import cohort_of, messy_table

TABLE = messy_table(1, 40).dropna().assign(site=lambda table: table["id"].str[-1].astype(int) % 3)
COHORT = cohort_of(TABLE)
SEEDED = settings(derandomize=True, deadline=None, database=None)


def matrix_of(formula, cohort=COHORT):
    design = build_design(cohort, parse_formula(formula))
    return pd.DataFrame(design.encoder.matrix(design.frame), design.frame.index, design.terms).sort_index()


@pytest.mark.parametrize(
    "terms",
    ["t", "t * group", "0 + group + t", "t:group", "(t + dose + group)^2", "t * dose - dose", "t * C(site) + group"],
)
def test_terms_are_coded_as_formulaic_codes_them(terms):
    expected = formulaic.model_matrix(terms, TABLE).sort_index()
    ours = matrix_of(f"y ~ {terms}")
    assert list(ours.columns) == list(expected.columns)
    assert_allclose(ours, expected.astype(float))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(t + 1)", lambda t: np.log(t + 1)),
        ("sqrt(t)", np.sqrt),
        ("t^2", lambda t: t**2),
        ("I(t**2 / 3 - 1)", lambda t: t**2 / 3 - 1),
        ("I(-t^2)", lambda t: -(t**2)),
        ("I(t > 2)", lambda t: t > 2),
    ],
)
def test_transforms(term, expected):
    assert_allclose(matrix_of(f"y ~ {term}").iloc[:, 1], expected(TABLE["t"].sort_index()))


def test_a_polynomial_spans_the_powers():
    fits = [llt.LLT(formula).fit(COHORT, "ml") for formula in ("y ~ poly(t, 2)", "y ~ t + t^2")]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["Trails B (sec)", "class", "C", "年齢", "a`b", "log", "1st", "x*y", "__import__('os')"]
)
def test_any_column_name_can_be_used_and_is_shown_unchanged(name):
    renamed = cohort_of(TABLE.rename(columns={"dose": name}))
    ours = matrix_of(f"y ~ {in_formula(name)}", renamed)
    assert list(ours.columns) == ["Intercept", name]
    assert_allclose(ours[name], TABLE["dose"].sort_index())


@pytest.mark.parametrize(
    "terms",
    [
        "__import__('os').system('true')",
        "I(__import__('os'))",
        "t.__class__",
        "eval('1')",
        "{t + 1}",
        "I([x for x in t])",
        "I(lambda: 0)",
        "Q('t')",
        "np.load(t)",
        "C(group, contr.sum)",
        "t; print(1)",
        "(1 | print(1))",
        "factor(group, levels = dir())",
    ],
)
def test_code_is_refused(terms):
    with pytest.raises(llt.InputError):
        llt.LLT(f"y ~ {terms}").fit(COHORT)


def test_nothing_a_user_wrote_reaches_eval(monkeypatch):
    seen, real = [], builtins.compile
    monkeypatch.setattr(builtins, "compile", lambda code, *a, **k: seen.append(repr(code)) or real(code, *a, **k))
    renamed = cohort_of(TABLE.rename(columns={"dose": "MARK"}).replace({"group": {"a": "MARK"}}))
    matrix_of("y ~ ns(MARK, 3) + log(abs(MARK)) + group", renamed)
    assert any("cr(" in code for code in seen)
    assert not any("MARK" in code for code in seen)


@pytest.mark.parametrize(
    "terms",
    [
        "t**9**9**9",
        "I(t**9**9**9)",
        " * ".join(f"x{n}" for n in range(40)),
        f"({' + '.join(f'x{n}' for n in range(40))})^20",
        "C(id)",
        "C(dose) * C(t)",
        "bs(t, 1000000)",
        "(" * 5000 + "t" + ")" * 5000,
        "I(" + "-" * 5000 + "t)",
        "I(" + " + ".join(["t"] * 3000) + ")",
        "t + " * 10**5 + "t",
    ],
    ids=lambda terms: terms[:20],
)
def test_what_would_exhaust_the_machine_is_refused_at_once(terms):
    start = time.process_time()
    with pytest.raises(llt.InputError):
        llt.LLT(f"y ~ {terms}").fit(COHORT)
    assert time.process_time() - start < 5


PIECES = ["t", "y", "dose", "group", "id", "site", "`", "log(", "I(", "C(", "ns(", "poly(", "exp(", "(", ")", ", 2)"]
PIECES += ["+", "-", "*", ":", "^", "**", "/", "~", "0", "1", "2", "9e999", " ", ">", ".", "'", "after_first_visit"]
PIECES += ["|", "||", "| id)", "%in%", "&", "!", "==", '"a"', ",", "c(", "factor(", "relevel(", "ifelse(", "pmax("]
SENSIBLE = st.recursive(
    st.sampled_from(["t", "dose", "group", "site", "id", "y", "1", "0", "after_first_visit", '"a"']),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*:^/>|&", "==", "%in%"]), inner)
        | st.builds(str.format, st.sampled_from(["({} | {})", "pmin({}, {})", "relevel({}, {})"]), inner, inner)
        | st.builds(str.format, st.sampled_from(["factor({}, {})", "ifelse({}, {}, 0)"]), inner, inner)
        | st.builds(str.format, st.sampled_from(["({})", "log({})", "I({})", "C({})", "ns({}, 2)", "scale({})"]), inner)
    ),
    max_leaves=6,
)


@settings(SEEDED, max_examples=400)
@given(SENSIBLE | st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_design_or_one_sentence(terms):
    try:
        design = build_design(COHORT, parse_formula(f"y ~ {terms}"))
    except llt.InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert np.isfinite(design.visits.columns).all()


@settings(SEEDED, max_examples=60)
@given(st.lists(st.text(min_size=1, max_size=6), min_size=6, max_size=6, unique=True), st.integers(0, 2), st.booleans())
def test_picked_terms_survive_being_written_as_a_formula(names, crossed, flag):
    terms = Terms(names[0], names[1], tuple(names[2:4]), tuple(names[4 : 4 + crossed]), curved=flag, retest=not flag)
    assert terms_of(terms.formula, terms.time) == terms


def test_a_formula_that_widgets_cannot_make_stays_typed():
    assert terms_of("y ~ log(t) + dose", "t") is None


def test_the_retest_term_starts_after_the_first_score():
    table = TABLE.sort_values(["id", "t"])
    first, second = table.index[table["id"] == "s00001"][:2]
    table.loc[first, "dose"] = np.nan
    column = matrix_of("y ~ dose + after_first_visit", cohort_of(table))["after_first_visit"]
    assert column[second] == 1
    assert_allclose(column, table["id"].duplicated()[column.index])


def test_a_forecast_is_of_a_retest():
    fit = llt.LMEM("y ~ after_first_visit", correlation=None).fit(COHORT)
    now, later = fit.trajectories(subjects=["s00000"]), fit.forecast(1.0, subjects=["s00000"])
    assert later["mean"].item() - now["mean"].item() == pytest.approx(fit.coefficients["estimate"].iloc[1])
