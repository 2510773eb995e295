from tests.support.cohorts import messy_table


def test_a_typed_random_slope_is_announced_and_fitted_or_refused_by_the_model_that_has_none(session):
    table = messy_table(1, 40).rename(columns={"t": "years", "y": "score"})
    session.upload("visits.csv", table.to_csv(index=False).encode()).go("model").set("toggle", "Type a formula", True)
    session.set("text_input", "Formula", "score ~ years * relevel(group, ref = 'b') + (years | id)")
    assert "asks for a random slope" in session.text
    assert "slope_var" in session.click("Fit the LLT").workspace.fit.parameters.index
    assert session.go("results").charts and not session.errors
    assert "no random slope on “years”" in session.go("model").click("MESSM").errors[0].replace("`", "")
