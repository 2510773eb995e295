"""Lesson 1: the Kalman filter and smoother, step by step."""

from dataclasses import replace
from typing import Any

import streamlit as st

from llt_core.analysis.lessons.filtering import Walkthrough, likelihood_surface
from llt_core.analysis.lessons.person import Person, line_fit, subject_of
from llt_core.models.glossary import label
from llt_core.plots.filtering import surface_plot
from llt_core.wording.basics import number
from llt_core.wording.labels import time_title
from pages.components import links
from pages.components.display import aside, chart
from pages.components.learn import stepper
from pages.components.learn.controls import simulated_person, try_this
from pages.components.pickers import choose_view, kept
from pages.components.session.state import workspace
from pages.components.session.waiting import computed

STEPS, LIKELIHOOD = "Step by step", "Likelihood of the variances"
MULTIPLES = [0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0]
MOST_LISTED = 2000
PROMPTS = {
    STEPS: {
        "Finish the filter, then raise the measurement noise. What happens to the gain?": (
            "It falls. A noisy score says less, so the filter leans on earlier visits and its path is smoother."
        ),
        "Drop visit 4. Is the gain at visit 5 higher or lower than before?": (
            "Higher. The level has had two gaps in which to drift, so the prior is vaguer and the score counts for "
            "more. A missed visit is just a longer gap."
        ),
        "Set lasting change to 0 and step through. What does the filter turn into?": (
            "A running average of the scores and the starting guess. The gain keeps falling, and the smoother gives "
            "one flat line. This is the random-intercept model."
        ),
    },
    LIKELIHOOD: {
        "With one person, why is the ridge so broad, and why does it slope downward?": (
            "A jump between two scores may be noise or real change, so more of one can stand in for the other. "
            "Only later scores tell them apart: noise is undone at the next visit, and real change stays."
        ),
        "Go from 1 person to 100. What happens to the region?": (
            "It closes in on the true values. People are independent, so their log-likelihoods add: this is why "
            "variances are estimated from a whole cohort and then applied to each person."
        ),
    },
}


def real_person() -> Person | None:
    assert space.cohort is not None and space.roles.outcome is not None
    if (fit := computed(line_fit, space.cohort, space.roles.outcome)) is None:
        return None
    who, noise, walk = st.columns(3, gap="medium")
    listed = list(fit.subjects[:MOST_LISTED])
    person = subject_of(fit, who.selectbox("Subject", listed, **kept("filter subject")))
    noise_times, walk_times = (
        column.select_slider(f"{label(name)}, times its estimate", MULTIPLES, 1.0, **kept(f"filter times {name}"))
        for column, name in ((noise, "noise_var"), (walk, "walk_var"))
    )
    aside(
        f"An LLT with one straight line for everyone gives σ²ε = {number(person.noise_var)} and σ²η = "
        f"{number(person.walk_var)}. The sliders change what the filter assumes, and leave the scores alone."
        + (f" The first {MOST_LISTED:,} subjects are listed." if fit.n_subjects > MOST_LISTED else "")
    )
    if space.fit is not None and space.fit.model.is_ordered:
        aside("The filter needs normal scores, so this LLT has them, unlike your current fit. Bands may pass a limit.")
    return replace(person, noise_var=noise_times * person.noise_var, walk_var=walk_times * person.walk_var)


def show_likelihood(person: Person) -> None:
    plot, words = st.columns([3, 2], gap="large", vertical_alignment="center")
    surface = likelihood_surface(person)
    with plot:
        chart(surface_plot(surface, person.noise_var, person.walk_var), "surface", "Likelihood of the two variances")
    words.markdown(
        "The filter needs both variances, and it also scores them. Good values make each surprise v about as large "
        "as its variance S says it should be. Fitting the LLT means climbing to the peak."
    )
    words.latex(r"\ell = -\tfrac12 \sum_j \Big(\log 2\pi S_j + \frac{v_j^2}{S_j}\Big)")
    words.latex(r"S_j = P_{j|j-1} + \sigma^2_\varepsilon")
    noise, walk = (number(value, 2) for value in surface.peak)
    words.markdown(
        f"At the sliders, ℓ = {number(person.loglik, 4)}. The highest point drawn has ℓ = "
        f"{number(surface.loglik.max(), 4)}, at σ²ε = {noise} and σ²η = {walk}."
    )


st.title("The filter")
st.markdown(
    "A test score is a person's **true level** plus the noise of the day, and the true level itself drifts. The Kalman "
    "filter tracks it by three steps a visit: **predict**, **observe**, **update**. The smoother then works backward "
    "with hindsight. This model is the LLT; time series books call it the *local level* model."
)
space = workspace()
with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
    view = choose_view("Filter view", [STEPS, LIKELIHOOD])
    own = bool(space.cohort and space.roles.outcome) and st.toggle("Use a subject of my cohort", **kept("filter own"))
    reveal = not own and view == STEPS and st.toggle("Reveal the true path", **kept("filter reveal"))
    people = 1
    if view == LIKELIHOOD and not own:
        people = st.select_slider("People", [1, 3, 10, 30, 100], width=220, **kept("filter people"))
    dropping = st.container(width=260)
if (person := real_person() if own else simulated_person("filter", people)) is None:
    st.stop()
visits = range(1, len(person.times) + 1)
words: dict[str, Any] = {
    "placeholder": "Drop visits",
    "label_visibility": "collapsed",
    "format_func": "Visit {}".format,
}
person = person.without(dropping.multiselect("Drop visits", visits, **words, **kept(f"filter dropped {visits}")))
if view == LIKELIHOOD:
    show_likelihood(person)
elif own and space.cohort is not None:
    stepper.show(Walkthrough(person), False, time_title(space.cohort), str(space.roles.outcome))
else:
    stepper.show(Walkthrough(person), reveal, "Year", "Simulated score")
try_this(PROMPTS[view])
links.ASSUMPTIONS.show("Next lesson: what models assume")
