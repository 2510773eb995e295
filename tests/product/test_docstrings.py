"""Every public name says what it does, its arguments and its result, with an example that runs.

The style is a plain first sentence, then "Args:", "Returns:" and "Examples:". A property needs only its sentence. A
result, which users never construct, has no "Args:", and describes its public fields under "Attributes:". An override
with no docstring has its parent's. Examples are given `llt`, `np`, `pd`, `cohort` (a small simulated clinic), `fit`,
and the names that `llt_core.data.preparing` and `llt_core.analysis.studies` export. Samplers make short runs.
"""

import doctest
import inspect
import re
from functools import cache, cached_property
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.examples.cohorts import simulated_clinic
from llt_core.models.specification import Model
from tests.release.questions import NAMES

# The members that the docs name, beyond those that NAMES pins.
MEMBERS = {
    "llt_core": "Cohort.subjects Cohort.n_subjects Monitor.stopped LLT.warnings MESSM.warnings",
    "llt_core.data.preparing": "Account.sentences Preparation.table",
}
SHARED = "seed cohort n_obs n_subjects converged notes coefficients parameters"
SAMPLED = "draws extend priors sampler"
RESULTS = {
    "results.fit:Fit": f"""{SHARED} model method loglik aic bic subjects outcomes step iterates trajectories forecast
        subject_parameters thresholds hazard survival vcov cluster_effects""",
    "results.posterior:Posterior": SAMPLED,
    "inference.progress:Progress": "stage fraction",
    "analysis.comparing:Comparison": "table tests verdict fits set_apart notes cross_validate",
    "analysis.studies.results:Results": "estimates done asked counts failures summary coverage",
    "data.preparing:Account": "",
    "data.preparing:Suggestion": "step why",
    "export.saved.reading:Analysis": "cohort preparation ranges",
    "further.dynamic.specification:DynamicPosterior": f"{SHARED} {SAMPLED} paths changes waves",
    "further.factor.specification:FactorPosterior": f"{SHARED} {SAMPLED} loadings shares trajectories",
    "further.tvpvar.specification:SeriesPosterior": f"{SHARED} {SAMPLED} paths changes",
    "further.conjugate.dlm:DLMFit": f"{SHARED} paths changes waves drift ratio log_marginal_likelihood sample",
    "further.conjugate.filtering:SharedVariance": "filtered smoothed shape scale log_marginal_likelihood sample",
    "further.conjugate.regression:ConjugateFit": """model notes n_obs coefficients parameters log_marginal_likelihood
        predict sample""",
}
RESULT_CLASSES = {resolve_name(f"llt_core.{path}"): members.split() for path, members in RESULTS.items()}
EXPORTED = {name: resolve_name(f"{module}:{name}") for module in NAMES for name in resolve_name(module).__all__}


def public_names():
    """Each documented object once, under the name of the place that defines it."""
    found = [*EXPORTED.values(), *RESULT_CLASSES]
    for module, names in [*NAMES.items(), *MEMBERS.items()]:
        found += [resolve_name(f"{module}:{name}") for name in names.split()]
    for kind, members in RESULT_CLASSES.items():
        found += [getattr(kind, name) for name in members if name not in fields_of(kind)]
    functions = {thing: getattr(thing, "fget", None) or getattr(thing, "func", thing) for thing in found}
    return {f"{own.__module__}.{own.__qualname__}".removeprefix("llt_core."): thing for thing, own in functions.items()}


def fields_of(kind):
    return {*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "_fields", ())}


def docstring_of(thing):
    return inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing) or ""


def section(text, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?|\n)+)", text, re.MULTILINE)
    return found[1] if found else ""


def undescribed(names, text):
    """Those that no line such as "name: words" or "name, other: words" describes."""
    described = re.findall(r"\w+", " ".join(re.findall(r"^ {4}([\w*, ]+): \S", text, re.MULTILINE)))
    return [f"nothing on {name}" for name in names if name not in described]


def faults(thing):
    text = docstring_of(thing)
    if not text.partition("\n\n")[0].endswith("."):
        return ["no first sentence"]
    if isinstance(thing, property | cached_property):
        return []
    found = [] if ">>> " in section(text, "Examples") else ["no example"]
    if thing in RESULT_CLASSES:
        fields = [name for name in RESULT_CLASSES[thing] if name in fields_of(thing)]
        return found + undescribed(fields, section(text, "Attributes"))
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return found
    signature = inspect.signature(thing)
    if not (inspect.isclass(thing) or signature.return_annotation is None or section(text, "Returns")):
        found.append("no result")
    return found + undescribed([name for name in signature.parameters if name != "self"], section(text, "Args"))


@cache
def setting():
    cohort = llt.Cohort(simulated_clinic(40), "id", "years")
    fit = llt.LLT("fluency ~ years * apoe4").fit(cohort)
    return EXPORTED | {"llt": llt, "np": np, "pd": pd, "cohort": cohort, "fit": fit}


def failures(text):
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    examples = doctest.DocTestParser().get_doctest(text, setting(), "the docstring", None, 0)
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(examples, out=report.append)
    return "".join(report)


PUBLIC = public_names()


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_a_public_name_is_described_and_its_example_runs(name, tmp_path, monkeypatch):
    assert faults(PUBLIC[name]) == []
    monkeypatch.chdir(tmp_path)
    for option, brief in {"draws": 20, "warmup": 10, "chains": 2}.items():
        monkeypatch.setitem(Model.fit.__kwdefaults__, option, brief)
    if report := failures(docstring_of(PUBLIC[name])):
        pytest.fail(report, pytrace=False)


def test_the_checks_notice_what_is_missing_or_wrong():
    def halve(number, exactly):
        """Halves a number.

        Args:
            number: What to halve, exactly: or not.
        """

    assert faults(halve) == ["no example", "no result", "nothing on exactly"]
    assert faults(property(lambda self: 1)) == ["no first sentence"]
    assert failures(">>> fit.n_subjects\n41") and not failures(">>> fit.n_subjects\n40")
