"""One HTML file that holds an analysis, its figures and the means to draw them, and asks the network for nothing."""

import datetime
import importlib.resources
import platform
from collections.abc import Iterator
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import plotly.graph_objects as go
import plotly.io
import plotly.offline

from llt_core.analysis.checks.autocorrelation import agreement, autocorrelation
from llt_core.analysis.checks.cautions import cautions
from llt_core.analysis.checks.errors import check_errors, predictive_checks
from llt_core.analysis.comparing import Comparison
from llt_core.analysis.effects import means as effects
from llt_core.analysis.effects.averages import Averages, averages
from llt_core.analysis.effects.dropout import courses
from llt_core.analysis.effects.overview import mean_trajectory, rates_to_show
from llt_core.analysis.effects.steps import describe_worth, point_worth
from llt_core.analysis.effects.tests import anova
from llt_core.analysis.people.view import paths_to_show
from llt_core.analysis.ranges import range_of
from llt_core.data.cohorts.score_range import Ranges, ScoreRange
from llt_core.data.cohorts.visits import spread_over
from llt_core.data.metadata import file_notes
from llt_core.export.anonymous import may_name_people, naming_no_one, subject_numbers
from llt_core.export.asked import Asked, without_names
from llt_core.export.origin import Origin
from llt_core.export.tables import some_clusters
from llt_core.inference.parallel import attempt_at
from llt_core.plots import chains, checks, results, subjects
from llt_core.plots.theme import CONFIG
from llt_core.results.fit import Fit
from llt_core.results.outcome import for_outcome
from llt_core.results.posterior import Posterior
from llt_core.versions import version
from llt_core.wording import battery, differences, dropout, tables
from llt_core.wording.basics import as_given, counted, listed
from llt_core.wording.findings import findings
from llt_core.wording.labels import (
    describe_fit,
    model_name,
    on_scale,
    outcome_name,
    outcome_title,
    span_unit,
    time_title,
)
from llt_core.wording.methods import methods_paragraph
from llt_core.wording.notes import (
    BENT_NOTE,
    CUTS_NOTE,
    POINTS_NOTE,
    anova_note,
    coefficient_notes,
    error_note,
    simulated_note,
)
from llt_core.wording.phrases import rate_unit

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "formulaic", "arviz-stats", "plotly")
_SUBJECTS_DRAWN = 12
_MOST_TRACES = 12
_MOST_CUTS = 40


class Block(NamedTuple):
    kind: str  # heading, text, list, table or figure
    content: Any
    title: str = ""
    note: str = ""


def report_html(
    fit: Fit,
    origin: Origin | None = None,
    comparison: Comparison | None = None,
    anonymous: bool = False,
    ranges: Ranges | None = None,
    asked: Asked | None = None,
) -> str:
    asked = asked or Asked()
    views = [for_outcome(fit, outcome) for outcome in fit.outcomes]
    checked = [attempt_at(averages, view).result or Averages() for view in views]
    sections = [_data(fit, origin, anonymous), _methods(fit, checked, asked), _estimates(fit, checked), _cuts(fit)]
    for view, found in zip(views, checked, strict=True):
        sections += [
            _findings(view),
            _cautions(view),
            _means(view, found, range_of(view, ranges)),
            _dropout(view, range_of(view, ranges)),
            _rates(view, found),
            _tests(view, found),
            _differences(view, found, asked),
            _sites(view, anonymous),
            _paths(view, anonymous, range_of(view, ranges)),
        ]
    sections += [_battery(fit, checked[0], asked, anonymous), _comparison(comparison)]
    for view in views:
        sections += [_errors(view), _correlations(view), _simulated(view, range_of(view, ranges))]
    sections += [_sampler(fit), _versions(fit)]
    source = (importlib.resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        title=f"{listed(fit.outcomes)} over time",
        subtitle=describe_fit(fit),
        blocks=[block for section in sections for block in _as_far_as_possible(section, fit, anonymous)],
        config=CONFIG | {"responsive": True},
        plotly=plotly.offline.get_plotlyjs(),
    )


def _as_far_as_possible(section: Iterator[Block], fit: Fit, anonymous: bool) -> list[Block]:
    """A section that cannot be made says why, and costs the reader no other."""
    blocks: list[Block] = []
    if failure := attempt_at(blocks.extend, section).failure:
        reasons = naming_no_one([failure], fit.cohort) if anonymous else [failure]
        blocks.append(Block("text", " ".join(["A part of the report is left out here.", *reasons])))
    return blocks


def _figure(figure: go.Figure, title: str, note: str = "") -> Block:
    figure.update_layout(template="simple_white", font_family="Arial, sans-serif")
    return Block("figure", plotly.io.json.from_json_plotly(figure.to_json()), title, note)


def _table(table: pd.DataFrame, title: str, note: str = "", credible: bool = False) -> Block:
    """In APA style: its symbols for headings, and intervals in square brackets."""
    credible = credible or "Posterior SD" in table or "R-hat" in table
    if "95% interval" in table:
        table = table.assign(**{"95% interval": "[" + table["95% interval"].str.replace(" to ", ", ") + "]"})
        note = f"{'CrI = credible' if credible else 'CI = confidence'} interval. {note}"
    symbols = {"Standard error": "SE", "Posterior SD": "SD", "95% interval": "95% CrI" if credible else "95% CI"}
    return Block("table", table.rename(columns=symbols), title, note.strip())


def _data(fit: Fit, origin: Origin | None, anonymous: bool) -> Iterator[Block]:
    yield Block("heading", "Data")
    if origin is not None:
        preparation = origin.preparation
        steps = {step.describe(): anonymous and may_name_people(step, fit.cohort) for step in preparation.steps}
        account = [*steps, *preparation.account.sentences()]
        for description in (description for description, hidden in steps.items() if hidden):
            account = [
                line.replace(description, "A step that names people, whose details are left out.") for line in account
            ]
        yield Block("text", f"Source: {origin.name}. {origin.credit}".strip())
        yield Block("list", [*(() if anonymous else file_notes(preparation.original)), *account])
    yield Block("text", f"The model used {counted(fit.n_obs, 'score')} from {counted(fit.n_subjects, 'subject')}.")
    yield Block("list", naming_no_one(fit.notes, fit.cohort) if anonymous else fit.notes)


def _methods(fit: Fit, checked: list[Averages], asked: Asked) -> Iterator[Block]:
    by = effects.main_grouping(first := for_outcome(fit, fit.outcomes[0]))
    further = [differences.differences_methods(first, by)] if by else []
    further += [battery.battery_methods(fit, asked.battery.table)] if asked.battery else []
    yield Block("heading", "Methods")
    yield Block("text", methods_paragraph(fit, checked, further))


def _estimates(fit: Fit, checked: list[Averages]) -> Iterator[Block]:
    notes = dict.fromkeys(note for found in checked for note in coefficient_notes(fit, found))
    yield Block("heading", "Estimates")
    if len(fit.coefficients):
        yield _table(tables.coefficient_table(fit), f"Coefficients{on_scale(fit)}", " ".join(notes))
    if len(terms := fit.coefficients.drop("Intercept", errors="ignore")):
        yield _figure(results.interval_plot(terms, f"Estimate{on_scale(fit)}"), "Coefficients With 95% Intervals")
    yield _table(tables.parameter_table(fit).drop(columns="Meaning"), f"Other Parameters{on_scale(fit)}")


def _cuts(fit: Fit) -> Iterator[Block]:
    if not fit.model.is_ordered:
        return
    if len(worth := point_worth(fit)):
        note = f"Bars are 95% intervals. {describe_worth(fit, worth)}"
        yield _figure(results.worth_plot(worth, outcome_title(fit)), "What One Point Is Worth", note)
    cuts = tables.cut_table(fit)
    some = f" Of {len(cuts):,} cuts, {_MOST_CUTS} are shown; the exported estimates have all." * (
        len(cuts) > _MOST_CUTS
    )
    yield _table(
        cuts.iloc[spread_over(len(cuts), _MOST_CUTS)], f"Cuts{on_scale(fit)}", CUTS_NOTE + some, fit.method == "gibbs"
    )


def _findings(fit: Fit) -> Iterator[Block]:
    yield Block("heading", f"Findings on {outcome_name(fit)}")
    yield Block("list", findings(fit))


def _cautions(fit: Fit) -> Iterator[Block]:
    if found := cautions(fit):
        yield Block("list", found)


def _means(fit: Fit, found: Averages, limits: ScoreRange) -> Iterator[Block]:
    by, axes = effects.main_grouping(fit), (time_title(fit.cohort), outcome_title(fit))
    curves, caption = mean_trajectory(fit, found, by, limits)
    yield _figure(results.mean_paths(curves, *axes, by), f"Mean Trajectory{on_scale(fit, 'score')}", caption)


def _dropout(fit: Fit, limits: ScoreRange) -> Iterator[Block]:
    if not fit.model.has_dropout:
        return
    yield Block("list", dropout.hazard_sentences(fit))
    yield _table(dropout.hazard_table(fit), "Hazard Ratios of Leaving", dropout.HAZARD_NOTE)
    found = courses(fit, effects.main_grouping(fit), limits)
    title = f"Means With and Without Allowing for Dropout{on_scale(fit, 'score')}"
    yield _figure(results.corrected_means(found, outcome_title(fit)), title, dropout.means_caption(found))
    yield _figure(results.remaining_plot(found), "Who Remains", dropout.remaining_caption(fit))


def _rates(fit: Fit, found: Averages) -> Iterator[Block]:
    by, window = effects.main_grouping(fit), effects.typical_window(fit)
    per, span = (
        f"Change in {outcome_name(fit)} {rate_unit(fit)[0]}.",
        " Averaged from {} to {}.".format(*map(as_given, window)),
    )
    notes = {"latent": f"{per}{'' if effects.is_straight(fit) else span} {BENT_NOTE if found.bent else ''}"}
    notes |= {"score": f"{per}{span} {POINTS_NOTE}"} if fit.model.is_ordered else {}
    for scale, note in notes.items():
        rates = rates_to_show(fit, found, by, window, scale)
        yield _table(tables.slope_table(rates, by), f"Rates of Change{on_scale(fit, scale)}", note)


def _tests(fit: Fit, found: Averages) -> Iterator[Block]:
    if len(tests := anova(fit)):
        yield _table(tables.anova_table(tests), f"Tests of the Terms{on_scale(fit)}", anova_note(fit, found))


def _differences(fit: Fit, found: Averages, asked: Asked) -> Iterator[Block]:
    if (by := effects.main_grouping(fit)) is None:
        return
    shown = differences.difference_tables(fit, by, asked.times_for(fit))
    common = [differences.differences_caution(fit, found), differences.differences_note(fit, by)]
    for title, rows, note in shown:
        if len(rows):
            yield _table(rows, title, " ".join(filter(None, [note, *common])))
    if len(shown[0].table):
        curves = differences.difference_curves(fit, by)
        figure = results.difference_plot(curves, time_title(fit.cohort), shown[0].title, by)
        yield _figure(figure, f"The Difference Over Time{on_scale(fit)}", differences.CURVE_NOTE)


def _sites(fit: Fit, anonymous: bool) -> Iterator[Block]:
    if fit.design.formula.cluster is not None:
        title, rows, note = differences.cluster_table(fit, some_clusters(fit, anonymous))
        yield _table(rows, title, note, isinstance(fit, Posterior))


def _battery(fit: Fit, found: Averages, asked: Asked, anonymous: bool) -> Iterator[Block]:
    if asked.battery is None:
        return
    table = without_names(asked.battery.table, [fit.cohort]) if anonymous else asked.battery.table
    yield Block("heading", "The battery of tests")
    yield Block(
        "list", [*battery.battery_sentences(table), *filter(None, [differences.differences_caution(fit, found)])]
    )
    title, rows, note = battery.battery_table(fit, table)
    if len(rows):
        yield _table(rows, title, note)
        axis, sizes, note = battery.battery_forest(fit, table, asked.higher_is_worse)
        yield _figure(results.interval_plot(sizes, axis), "All Tests on One Scale", note)


def _paths(fit: Fit, anonymous: bool, limits: ScoreRange) -> Iterator[Block]:
    paths, leaving = paths_to_show(fit, fit.subjects[spread_over(fit.n_subjects, _SUBJECTS_DRAWN)], limits)
    paths = paths.assign(subject=subject_numbers(fit.cohort, paths["subject"])) if anonymous else paths
    note = "Subjects evenly spaced through the list. Dots are scores; lines are smoothed levels with 95% bands."
    figure = subjects.subject_grid(paths, time_title(fit.cohort), outcome_title(fit))
    yield _figure(figure, f"Some Subjects' Paths{on_scale(fit, 'score')}", f"{note} {leaving}".strip())


def _comparison(comparison: Comparison | None) -> Iterator[Block]:
    if comparison is None:
        return
    yield Block("heading", "Comparison of models")
    yield Block("text", comparison.verdict)
    yield _table(tables.ranking_table(comparison.table), "Models Ranked by AIC", " ".join(comparison.notes))
    yield Block("list", [f"{name}: {fit.model.formula}" for name, fit in comparison.fits.items()])
    if len(comparison.tests):
        yield _table(tables.ratio_test_table(comparison.tests), "Likelihood Ratio Tests")


def _errors(fit: Fit) -> Iterator[Block]:
    yield Block("heading", f"Checks on {outcome_name(fit)}")
    found = check_errors(fit)
    yield Block("list", [verdict.sentence for verdict in found.verdicts])
    yield _figure(checks.qq_plot(found.errors), "Q-Q Plot of One-Step Errors", error_note(fit))
    yield _figure(checks.lag_plot(found.lags), "Correlation of One-Step Errors")
    yield _figure(checks.spread_plot(found.errors, "time", time_title(fit.cohort)), "One-Step Errors Over Time")


def _correlations(fit: Fit) -> Iterator[Block]:
    curves, unit = autocorrelation(fit), span_unit(fit.cohort)
    yield Block("text", agreement(curves).sentence)
    note = "The band holds 95% of cohorts simulated from the model at the same visits."
    yield _figure(results.autocorrelation_curves({model_name(fit.model): curves}, unit), "Autocorrelation", note)


def _simulated(fit: Fit, limits: ScoreRange) -> Iterator[Block]:
    yield _table(
        tables.predictive_table(predictive_checks(fit), limits), "Cohorts Simulated From the Fit", simulated_note(fit)
    )


def _sampler(fit: Fit) -> Iterator[Block]:
    if isinstance(fit, Posterior):
        yield Block("heading", "Sampler")
        yield Block("text", fit.estimate.verdict.sentence)
        shown = [(name, draws) for name, draws in fit.draws.items() if name not in fit.likelihood.absorbed]
        yield _figure(chains.trace_plot(dict(shown[-_MOST_TRACES:])), f"Traces by Chain{on_scale(fit)}")
        yield _table(tables.diagnostic_table(fit.estimate.table), "Diagnostics", "ESS = effective sample size.")


def _versions(fit: Fit) -> Iterator[Block]:
    packages = listed((f"{name} {version(name)}" for name in _PACKAGES), most=20)
    seed = "The fit used no random numbers" if fit.seed is None else f"The fit's seed was {fit.seed}"
    yield Block("heading", "Versions and seed")
    yield Block(
        "text",
        f"Made on {datetime.date.today()} by LLT Explorer {version()}, with Python {platform.python_version()}, "
        f"{packages}. {seed}; simulated checks used seed 1. This is research software, and gives no diagnosis.",
    )
