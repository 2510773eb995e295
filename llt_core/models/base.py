"""What every model specification shares: a formula, and the stages of a fit."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from llt_core.data.cohort import Cohort
from llt_core.data.design import Design, build_design
from llt_core.data.formula import parse_formula
from llt_core.errors import InputError
from llt_core.inference.chains import advance, begin, check_settings
from llt_core.inference.parameters import check_priors
from llt_core.inference.priors import Priors
from llt_core.inference.progress import Progress, report
from llt_core.models.fit import Fit
from llt_core.models.maximum import LikelihoodFit
from llt_core.models.posterior import Posterior
from llt_core.models.process import Process
from llt_core.wording import listed, quoted

METHOD_NAMES = {"reml": "REML", "ml": "maximum likelihood", "gibbs": "Gibbs sampling"}


@dataclass(frozen=True)
class About:
    """How the dashboard presents a model, so that no page needs to know one by name."""

    name: str
    title: str
    summary: str
    equations: str  # LaTeX
    methods: tuple[str, ...]  # the default first
    illustration: Mapping[str, float]  # parameters that show its character, for visits one unit apart


def option(default: Any, label: str, help: str, choices: Mapping[Any, str] | None = None) -> Any:
    """A field of a specification, with the words that the dashboard and the command line show for it."""
    return field(default=default, metadata={"label": label, "help": help, "choices": choices})


@dataclass(frozen=True)
class Model(ABC):
    formula: str
    about: ClassVar[About]

    def __post_init__(self) -> None:
        parse_formula(self.formula)
        for setting in fields(self)[1:]:
            choices = (True, False) if isinstance(setting.default, bool) else setting.metadata["choices"]
            if choices and (value := getattr(self, setting.name)) not in tuple(choices):
                raise InputError(f"{setting.name} cannot be {value!r}; use {listed(map(repr, choices), last='or')}.")

    def fit(
        self,
        cohort: Cohort,
        method: str | None = None,
        *,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        seed: int | None = None,
        priors: Priors | None = None,
    ) -> Fit:
        """The settings after `method` are for `"gibbs"`. Without a `seed`, one is chosen and kept as `fit.seed`."""
        method = self.about.methods[0] if method is None else method
        if method not in self.about.methods:
            choices = listed(map(quoted, self.about.methods), last="or")
            raise InputError(f"The {self.about.name} cannot be fitted by {quoted(method)}; use {choices}.")
        if priors and method != "gibbs":
            raise InputError(f"A fit by {METHOD_NAMES[method]} uses no priors; leave them out, or use method “gibbs”.")
        check_settings(draws, warmup, chains, seed)
        report(Progress("Checking the data"))
        process = self._bind(build_design(cohort, parse_formula(self.formula)))
        _check_names(process)
        check_priors(priors or {}, process.prior_kinds())
        report(Progress("Finding the best fit"))
        if method != "gibbs":
            return LikelihoodFit(self, method, process, process.maximise(restricted=method == "reml"))
        seed, priors = secrets.randbelow(2**31) if seed is None else int(seed), dict(priors or {})
        run = advance(begin(process.sampler(priors), chains, warmup, seed), draws)
        return Posterior(self, method, process, seed, priors, run)

    @abstractmethod
    def _bind(self, design: Design) -> Process: ...


def _check_names(process: Process) -> None:
    """Terms and parameters share one table of draws."""
    names = [*process.design.terms, *process.space.names, *process.linear_names]
    if twin := next((name for i, name in enumerate(names) if name in names[:i]), None):
        raise InputError(f"The model already uses the name {quoted(twin)}; rename the column, or write it as I({twin}).")
