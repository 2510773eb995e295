"""A methods paragraph, written from what a fit actually did."""

from dataclasses import fields
from typing import Any

import numpy as np

from llt_core.analysis.naming import time_title
from llt_core.export.origin import version
from llt_core.export.recipe import options_of, settings_of
from llt_core.models.fit import Fit
from llt_core.models.glossary import label
from llt_core.models.maximum import LikelihoodFit
from llt_core.models.messm.marginal import WaldFit
from llt_core.models.posterior import Posterior
from llt_core.wording import as_given, counted, listed, number, quoted


def methods_paragraph(fit: Fit) -> str:
    estimation = _sampling(fit) if isinstance(fit, Posterior) else _likelihood(fit)
    closing = (
        "Rows that lacked a value in any column of the model were left out, and missed visits were assumed to be "
        f"missing at random. The analysis used LLT Explorer {version()}."
    )
    return " ".join([_data(fit), _model(fit), estimation, closing])


def _data(fit: Fit) -> str:
    visits = fit._process.visits
    counts, spans = np.bincount(visits.owner, visits.gaps > 0) + 1, visits.elapsed[visits.last]
    return (
        f"We analysed {counted(fit.n_obs, 'score')} on {listed(map(quoted, fit.outcomes))} from "
        f"{counted(fit.n_subjects, 'participant')}, who had a median of {as_given(np.median(counts))} visits (range "
        f"{counts.min():.0f} to {counts.max():.0f}) and a median follow-up of {number(np.median(spans), 2)} in "
        f"{quoted(time_title(fit.cohort))}."
    )


def _model(fit: Fit) -> str:
    about, labels = fit.model.about, {option.name: option.metadata for option in fields(fit.model)}
    parts = listed((label(name)[0].lower() + label(name)[1:] for name in fit._process.space.names), most=20)
    chosen = [_option(labels[name], value) for name, value in options_of(fit.model).items() if name != "formula"]
    return (
        f"We fitted {about.full_name}, with the mean given by {fit.model.formula}"
        f"{f' and these settings: {listed(chosen, most=20)}' if chosen else ''}. "
        f"Its other parameters were {parts}. {' '.join(fit._process.notes[:1] if fit.step else ())}"
    ).strip()


def _option(words: Any, value: Any) -> str:
    title = words["label"][0].lower() + words["label"][1:]
    return title if value is True else f"{title} = {words['choices'][value].lower() if words['choices'] else value}"


def _likelihood(fit: Fit) -> str:
    settings = listed(f"{name} {value}" for name, value in settings_of(fit).items())
    method = fit.model.about.method(fit.method).name.replace("REML", "restricted maximum likelihood (REML)")
    df = fit.coefficients["df"]
    tests = "t distributions with Satterthwaite's degrees of freedom" if np.isfinite(df).any() else "Wald z statistics"
    by_profile = "the profile likelihood" if isinstance(fit, LikelihoodFit) else "the groups' profile likelihoods"
    return (
        f"Estimation was by {method}{f' ({settings})' if settings else ''}, with the likelihood computed by the Kalman "
        f"filter{'' if fit.converged else '; the search did not converge'}. "
        f"{f'Tests and 95% confidence intervals for coefficients used {tests}. ' if len(df) else ''}"
        f"Intervals for the other parameters came from "
        f"{'the curvature of the likelihood' if isinstance(fit, WaldFit) else by_profile}."
    )


def _sampling(fit: Posterior) -> str:
    settings, table = settings_of(fit), fit._table
    sampler, fewest = fit.model.about.samplers[fit.sampler], table[["ess", "ess_tail"]].min(axis=None)
    own = listed((f"{name} {_prior(prior)}" for name, prior in fit.priors.items()), most=20)
    priors = f"Priors were {own}, and otherwise" if own else "Priors were"
    return (
        f"We drew from the posterior by Gibbs sampling ({sampler[0].lower()}{sampler[1:]}), running "
        f"{counted(settings['chains'], 'chain')} of {settings['draws']:,} draws after {settings['warmup']:,} warm-up "
        f"steps (seed {fit.seed}). {priors} the software's weakly informative defaults, which are scaled to the "
        "outcome. We report posterior means and central 95% credible intervals. The largest rank-normalised R-hat was "
        f"{table['rhat'].max():.3f} and the smallest effective sample size {fewest:,.0f}"
        f"{'' if fit.converged else ', so the chains had not been shown to converge'}."
    )


def _prior(prior: Any) -> str:
    return f"{type(prior).__name__}({', '.join(f'{name} {value}' for name, value in options_of(prior).items())})"
