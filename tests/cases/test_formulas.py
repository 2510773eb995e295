"""A formula written as in R is fitted as in R, or refused with the spelling that works here."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table(study):
    table = study()
    return table.assign(dose=table["id"] % 3 * 10, site=np.array(["Avon", "Brent", "Colne"])[table["id"] % 3])


@pytest.mark.parametrize("function", ["factor", "as.factor"])
def test_factor_makes_groups(table, fit, agrees, function):
    """factor(dose) gives the fit of C(dose), or advice to write that."""
    agrees(lambda: fit(table, f"y ~ t + {function}(dose)"), fit(table, "y ~ t + C(dose)"), says=[r"\bC\("])


def test_relevel_sets_the_reference(table, fit, agrees):
    """Colne becomes the reference, or the refusal says how to choose one."""
    clean = fit(table.assign(site=pd.Categorical(table["site"], ["Colne", "Avon", "Brent"])), "y ~ t + site")
    agrees(lambda: fit(table, 'y ~ t + relevel(site, ref = "Colne")'), clean, says=["(?i)reference|MarkAsGroups"])


def test_pmax_makes_a_hinge(table, fit, agrees):
    """pmax() gives the hinge's fit, or an example of a hinge inside I()."""
    clean = fit(table, "y ~ t + I((t - 2) * (t > 2))")
    agrees(lambda: fit(table, "y ~ t + pmax(t - 2, 0)"), clean, says=[r"\bI\(.*([<>]|abs\()"])


def test_ifelse_makes_an_indicator(table, fit, agrees):
    """ifelse() gives the fit of I(t > 2), or an example of a comparison in I()."""
    agrees(lambda: fit(table, "y ~ t + ifelse(t > 2, 1, 0)"), fit(table, "y ~ t + I(t > 2)"), says=[r"\bI\(.*[<>=]"])


def test_slash_nests_terms(table, fit, agrees):
    """arm/t gives the fit of arm + arm:t, or advice to write a + a:b."""
    agrees(lambda: fit(table, "y ~ arm/t"), fit(table, "y ~ arm + arm:t"), says=[r"\w:\w"])


def test_in_nests_terms(table, fit, agrees):
    """t %in% arm gives the fit of arm:t, or advice to write a:b."""
    agrees(lambda: fit(table, "y ~ arm + t %in% arm"), fit(table, "y ~ arm + arm:t"), says=[r"\w:\w"])


def test_random_slope_term_leads_to_the_option(table, fit, agrees):
    """(t|id) fits random slopes, or the refusal names random_slope."""

    def errors(made):
        return made.coefficients["se"].tolist()

    clean = fit(table, "y ~ t", random_slope=True)
    agrees(lambda: fit(table, "y ~ t + (t|id)"), clean, errors, says=["(?i)random.slope"])


def test_random_intercept_for_another_column_is_not_said_to_be_supplied(table, fit):
    """(1|site) is fitted, with a note on how few these sites are."""
    made = fit(table, "y ~ t + (1|site)")
    assert "cluster_var" in made.parameters.index
    assert any("“site” has only 3 groups" in note for note in made.notes)


@pytest.mark.parametrize("site", ["Colne", "Avon"], ids=["other_level", "reference_level"])
def test_empty_cell_is_fitted_or_explained(table, fit, agrees, site):
    """The aliased term is dropped, or the empty cell is named."""
    table = table[(table["site"] != site) | (table["arm"] != "drug")]
    clean = fit(table.assign(cell=table["site"] + table["arm"]), "y ~ t + cell")

    def time_effect(made):
        return [made.n_obs, *made.coefficients.loc["t", ["estimate", "se"]], *made.parameters["estimate"]]

    absent = r"(?i)\b(no|none|nobody|never|empty|lacks?|without|missing)\b"
    agrees(lambda: fit(table, "y ~ t + site * arm"), clean, time_effect, says=[site, "drug", absent])
