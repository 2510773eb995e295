"""Lesson 3: drawing paths, two Gibbs samplers, and a prior turning into a posterior."""

import streamlit as st

from llt_core.analysis.lessons import sampling
from llt_core.analysis.lessons.filtering import Walkthrough
from llt_core.analysis.lessons.person import simulated, visit_times
from llt_core.plots.filtering import drawn_paths_plot
from llt_core.plots.lessons import race_plot, updating_plot
from llt_core.wording.basics import counted, number
from pages.components import links
from pages.components.display import aside, chart, table
from pages.components.learn.controls import dials, simulated_person, try_this
from pages.components.pickers import choose_view, kept
from pages.components.session.waiting import computed

TRUE_NOISE, TRUE_WALK, REACH = 3.0, 1.0, 6.0


def paths() -> None:
    st.markdown(
        "The smoother gives the best guess at each visit. A Gibbs sampler needs something else: whole paths that "
        "could be the truth. **Forward filtering, backward sampling** draws one: filter to the end, draw the last "
        "level, then draw each earlier level given the one after it."
    )
    walk = Walkthrough(person := simulated_person("paths"))
    with st.container(horizontal=True, vertical_alignment="center", gap="large"):
        count = st.select_slider("Paths drawn", [1, 2, 5, 20, 100], 5, width=260, **kept("paths drawn"))
        reveal = st.toggle("Reveal the true path", **kept("paths reveal"))
    times, drawn = person.drawn_paths(count, seed=1)
    chart(drawn_paths_plot(walk, times, drawn, reveal), "drawn paths", "Paths drawn given one person's scores")
    st.markdown(f"The first draw ends at {drawn[0, -1]:.2f}, so its level at the visit before comes from:")
    st.latex(sampling.backward_equation(walk.table, len(person.times) - 2, drawn[0, -1]))
    try_this(
        {
            "Draw 100 paths. How many should pass outside the smoother's interval at any one visit?": (
                "About five. At each visit the draws have exactly the smoother's mean and variance."
            ),
            "Choose uneven gaps. Where do the paths spread most?": (
                "Within the longest gap and at the ends, where scores are furthest away. Visits close together pin "
                "the level down."
            ),
        }
    )


def race() -> None:
    st.markdown(
        "A Gibbs sampler draws each unknown in turn, given the rest. The LLT paper's **Algorithm 2** draws the paths, "
        "then the variances, then the mean line β. But given the paths β can hardly move, and the reverse. The "
        "**blocked** sampler lets the filter integrate the paths out. Both run here on one simulated cohort."
    )
    values = dials("race", ["noise_var", "walk_var"], 2)
    size, length, followed = st.columns(3, gap="medium")
    subjects = size.select_slider("Subjects", [20, 50, 100, 200, 500], 50, **kept("race subjects"))
    draws = length.select_slider("Draws", [250, 500, 1000, 2000], 500, **kept("race draws"))
    titles = sampling.QUANTITIES
    quantity = followed.selectbox("Quantity", list(titles), format_func=titles.__getitem__, **kept("race quantity"))
    if (racers := computed(sampling.race, subjects, values["noise_var"], values["walk_var"], draws)) is not None:
        chart(race_plot(racers, quantity), "race", "Traces and autocorrelation of the two samplers")
        table(sampling.race_table(racers, quantity))
        aside("± is the Monte Carlo error. Times are measured on this computer, after warm-up, and vary a little.")
        st.latex(sampling.race_equation(racers, quantity))
    try_this(
        {
            "Do the two samplers give different answers?": (
                "Only by Monte Carlo error: they have the same posterior. Algorithm 2 is not wrong, but each of its "
                "draws resembles the last, so it needs far more of them."
            ),
            "Lower the measurement noise. Why does Algorithm 2 get worse at β?": (
                "With little noise, path plus βt must nearly equal the score. Given the paths, that fixes β almost "
                "exactly, so each step is tiny beside the width of the posterior."
            ),
        }
    )


def prior() -> None:
    st.markdown(
        "A **prior** says what we believed before the data; multiplied by the likelihood, it gives the **posterior**. "
        f"Here the one unknown is lasting change, which is really {TRUE_WALK:g}. Each simulated subject has eight "
        "yearly scores."
    )
    belief, strength, size = st.columns(3, gap="medium")
    guess = belief.slider("Prior guess of σ²η", 0.25, 4.0, 3.0, 0.25, "%g", **kept("prior guess"))
    meaning = "The prior counts as this many yearly changes, seen without noise."
    worth = strength.select_slider("Strength of the prior (a₀)", [2, 5, 20, 100], 20, help=meaning, **kept("worth"))
    subjects = size.select_slider("Subjects", [0, 1, 2, 5, 10, 20, 50, 100, 200], 5, **kept("prior subjects"))
    people = simulated(TRUE_NOISE, TRUE_WALK, visit_times(1.0), 1, 200).first(subjects)
    curves = sampling.updating(people, guess, worth)
    chart(updating_plot(curves, TRUE_WALK, REACH), "updating", "Prior, likelihood and posterior of lasting change")
    lower, median, upper = map(number, curves.quantiles)
    st.markdown(f"After {counted(subjects, 'subject')}, the median is {median} (95% interval {lower} to {upper}).")
    st.latex(sampling.updating_equation(guess, worth, subjects))
    try_this(
        {
            "Start at 0 subjects and add more. What becomes of the wrong guess?": (
                "With no data the posterior is the prior. The likelihood narrows as subjects are added and the prior "
                "does not, so the posterior slides to the truth."
            ),
            "Choose 10 subjects, and raise the prior's strength to 100. Does the interval hold the truth?": (
                "Not with a guess of 3: the posterior is narrow and wrong. Ten people's noisy scores are worth fewer "
                "than 100 exact changes. This is why the default priors here are weak."
            ),
        }
    )


VIEWS = {"Drawing paths": paths, "Two samplers": race, "Prior to posterior": prior}
st.title("Sampling")
VIEWS[choose_view("Sampling view", list(VIEWS))]()
links.SIMULATION.show("Next lesson: why the model matters")
