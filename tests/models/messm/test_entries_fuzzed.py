import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import llt_core as llt

PIECES = ["a", "b", "1", "0.5", "9e999", "+", "-", "*", "/", "**", "^", "(", ")", ",", ";", " ", ".", "'", "exp(", "`"]


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(
    st.sampled_from(["transition", "observation", "state_var", "theta_var"]),
    st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12),
)
def test_any_text_gives_a_model_or_one_sentence(option, text):
    try:
        model = llt.MESSM("y ~ 1", **{option: text})
    except llt.InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert model == llt.MESSM("y ~ 1", **{option: getattr(model, option)})


@pytest.mark.parametrize(
    "entry",
    ["__import__('os').getcwd()", "a.__class__()", "a**9**9**9", "9**9**9**9", "(" * 5000 + "a", "a + " * 10**5 + "a"],
    ids=lambda entry: entry[:14],
)
def test_code_and_bombs_are_refused(entry):
    with pytest.raises(llt.InputError):
        llt.MESSM("y ~ 1", transition=[[entry]])
