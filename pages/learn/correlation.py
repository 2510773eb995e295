"""Lesson 2: what each model assumes."""

import streamlit as st

from llt_core.analysis.lessons import assumptions
from llt_core.analysis.lessons.assumptions import DIALS, FAMILIES, SPECIAL_CASES, TIMES
from llt_core.models.glossary import GLOSSARY
from llt_core.plots.lessons import correlation_curves, model_paths, variance_curves
from pages.components import links
from pages.components.display import aside, chart
from pages.components.learn.controls import dials, seed_button, set_dials, try_this
from pages.components.pickers import kept

LESSON, PEOPLE = "assumptions", 8
PROMPTS = {
    "Move the earlier visit from 1 to 6. Whose correlation curves change?": (
        "Those of the random slope, the LLT and the MESSM. In the random intercept and the AR(1), only the gap "
        "matters. In the LLT people have drifted apart by visit 6, so noise is a smaller part of their scores and "
        "neighbouring visits agree more."
    ),
    "The random slope and the LLT both fan out. How could data tell them apart?": (
        "The random slope's variance grows with the square of time, and the LLT's in a straight line. And under a "
        "random slope, a person who has declined fast goes on doing so; under the LLT, past change says nothing "
        "about future change."
    ),
    "Press “Everything lasts”, then lower persistence a notch at a time. What happens?": (
        "At θ = 1 the MESSM is the LLT. Below 1 a change fades, so the variance levels off and the correlation "
        "falls toward zero: with D = 0 it is an AR(1) with noise, but with no level of one's own to return to."
    ),
}

st.title("What models assume")
st.markdown(
    "All five models can give the same mean path. They differ in how a **person** departs from it, and so in how "
    "alike two scores of one person are. That correlation decides how much a new visit tells us, and with it the "
    "width of every interval."
)
values = dials(LESSON, DIALS)
with st.container(horizontal=True, vertical_alignment="center"):
    for case in SPECIAL_CASES:
        st.button(case.title, on_click=set_dials, args=(LESSON, case.values))
    st.button("Reset", icon=":material/restart_alt:", on_click=set_dials, args=(LESSON, {}))
with st.container():
    if pairs := assumptions.twins(values):
        same = "; ".join(" and ".join(pair) for pair in pairs)
        st.info(f"Now the same model: {same}. Their curves below coincide; their paths differ only by chance.")
    else:
        aside("Each button is a special case in which one model becomes another. The MESSM has A = σ²α and Q = σ²η.")

truths = {name: assumptions.truth_of(name, values) for name in FAMILIES}
paths, captions = st.container(), st.columns(len(FAMILIES))
for column, (name, family) in zip(captions, FAMILIES.items(), strict=True):
    symbols = ", ".join(GLOSSARY[dial].symbol for dial in assumptions.dials_of(name))
    column.caption(f"**{name}.** {family.assumes} Uses {symbols}.")
with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
    seed = seed_button(LESSON, "Other people")
    noisy = st.toggle("Add measurement noise to the paths", **kept("noisy paths"))
with paths:
    drawn = {name: assumptions.sample_paths(truth, PEOPLE, seed)[noisy] for name, truth in truths.items()}
    figure = model_paths(drawn, "Score less the mean" if noisy else "True level less the mean")
    chart(figure, "paths", f"{PEOPLE} simulated people under each model")

covariances = {name: assumptions.covariance(truth) for name, truth in truths.items()}
spread, likeness = st.columns(2, gap="medium")
earlier, later = st.columns(2, gap="medium")
visit = earlier.slider("Earlier visit (j)", 1, 6, 1, **kept("earlier visit"))
lag = later.slider("Years later (τ)", 1, len(TIMES) - 6, 2, **kept("years later"))
with spread:
    chart(variance_curves(covariances), "variances", "Variance of the scores over time, by model")
with likeness:
    chart(correlation_curves(covariances, visit), "correlations", "Correlation with later visits, by model")
st.latex(assumptions.paper_equation(values, visit, lag))
aside(
    "The LLT paper's formula: the variance that two visits share, over the product of their standard deviations. "
    "The paper starts the walk a year before the first visit, so its P₀ is σ²α − σ²η."
)
try_this(PROMPTS)
links.SAMPLING.show("Next lesson: sampling")
