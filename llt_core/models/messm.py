"""The MESSM, as users specify it."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.replicates import with_replicates
from llt_core.data.formulas.formula import parse_formula
from llt_core.errors import InputError
from llt_core.estimators.papers.mcem import MCEM
from llt_core.estimators.standard import GIBBS, ML
from llt_core.models.dynamics import grid
from llt_core.models.dynamics.matrices.identification import identification_notes
from llt_core.models.dynamics.matrices.presets import PRESETS
from llt_core.models.dynamics.matrices.structure import FAMILIES, MATRICES, SHAPES, Structure, as_matrix, read_structure
from llt_core.models.dynamics.persistence import Persistence
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.likelihoods.latent import site_likelihood
from llt_core.models.likelihoods.scalar_messm import ScalarLikelihood
from llt_core.models.measurement.dropout import Dropout
from llt_core.models.specification import About, Model, dropout_option, option, scores_option
from llt_core.wording.basics import counted, listed, quoted

_EDITOR = "matrices"
_SHAPE_HELP = "diagonal, full, scalar (one shared variance), a fixed number, or a matrix of numbers and names."


@dataclass(frozen=True)
class MESSM(Model):
    """A mixed-effects state space model. By default each subject's state is an AR(1) with a persistence of their own.

    Args:
        formula: One outcome or several, and their terms, as in `"a + b ~ time"`.
        step: The time between the points of the grid on which the state moves. By default it suits the visits.
        initial_mean: τ: a number, a number for each state, or `"estimated"`. By default it is 0 if the terms have an
            intercept, and else estimated.
        preset: `"ar1"`, `"ar2"`, `"bivariate"` or `"hiv"`. It fills in those of the matrices below that are unset.
        transition, observation: F and G, as rows or as text such as `"0.7, 0; 1 - a, b"`. Each name is a parameter
            that varies by subject.
        theta_var, state_var, noise_var, initial_var: What is estimated of D, Q, R and A: `"diagonal"`, `"full"`,
            `"scalar"`, a fixed number, or a matrix of numbers and names.
        scores: `"normal"`, or `"ordered"` for a test with a ceiling, a floor or uneven steps.
        dropout: Refused: only the LLT and the LMEM can model it.

    Examples:
        >>> list(llt.MESSM("fluency ~ years", step=1).fit(cohort).parameters.index)
        ['theta', 'theta_var', 'state_var', 'noise_var', 'initial_var']
    """

    step: float | None = option(
        None,
        "Step",
        "The state moves in equal steps of this much time. Left empty, it is chosen from the visits.",
        positional=True,
    )
    initial_mean: float | tuple[float, ...] | str | None = option(
        None,
        "Mean starting state",
        "Left empty, it is 0 if the formula has an intercept, and is estimated if it has none.",
    )
    preset: str | None = option(
        None,
        "Structure",
        "Ready-made matrices.",
        {None: "None"} | {key: p.title for key, p in PRESETS.items()},
        _EDITOR,
    )
    transition: Sequence[Sequence[float | str]] | str | None = option(
        None, "Transition (F)", "How the states move in one step, as in 0.7, 0; a, b.", editor=_EDITOR
    )
    observation: Sequence[Sequence[float | str]] | str | None = option(
        None, "Observation (G)", "What each outcome measures, as in 1, 1.", editor=_EDITOR
    )
    theta_var: Sequence[Sequence[float | str]] | float | str | None = option(
        None, "Spread between people (D)", _SHAPE_HELP, editor=_EDITOR
    )
    state_var: Sequence[Sequence[float | str]] | float | str | None = option(
        None, "True change each step (Q)", _SHAPE_HELP, editor=_EDITOR
    )
    noise_var: Sequence[Sequence[float | str]] | float | str | None = option(
        None, "Measurement noise (R)", _SHAPE_HELP, editor=_EDITOR
    )
    initial_var: Sequence[Sequence[float | str]] | float | str | None = option(
        None, "Spread of starting states (A)", _SHAPE_HELP, editor=_EDITOR
    )
    scores: str = scores_option()
    dropout: Dropout | None = dropout_option()

    about = About(
        name="MESSM",
        full_name="a mixed-effects state space model, whose dynamics vary between people",
        title="People differ in what lasts",
        summary="Each person has a persistence of their own: for some a dip soon fades, and for others it stays.",
        equations=r"""y_{it} = x_{it}'\beta + X_{it} + W_{it}, \quad W_{it} \sim N(0, R = \sigma^2_\varepsilon) \\
            X_{i,t+1} = \theta_i X_{it} + V_{it}, \quad V_{it} \sim N(0, Q),
            \quad \theta_i \sim N(\theta, D), \quad X_{i1} \sim N(\tau, A) \\
            \text{With several states: } y_{it} = x_{it}'\beta + G(\theta_i) X_{it} + W_{it},
            \quad X_{i,t+1} = F(\theta_i) X_{it} + V_{it}""",
        methods=(ML, GIBBS, MCEM),
        samplers={"collapsed": "Collapsed", "paper": "The paper's, with states drawn (mixes slowly)"},
        illustration={"theta": 0.87, "theta_var": 0.005, "state_var": 0.05, "noise_var": 0.0, "initial_var": 6.0},
        several_outcomes=True,
        subject_levels=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None and not (_is_finite(self.step) and self.step > 0):
            raise InputError(f"The step is {self.step!r}; give a length of time above zero, or leave it unset.")
        for name in (*MATRICES, *FAMILIES):  # as tuples, so that a specification cannot change and can be compared
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_matrix(name, given) if name in MATRICES else _as_shape(name, given))
        object.__setattr__(self, "initial_mean", _as_mean(self.initial_mean, self._structure.n_states))
        if self.has_dropout:
            raise InputError("The MESSM has no model of dropout; use the LLT or the LMEM for that.")
        if self.is_ordered and not (self._structure.is_scalar and self.initial_mean in (None, 0)):
            raise InputError(
                "Ordered scores work with the default MESSM only; leave its matrices and its mean starting state "
                "unset, or use normal scores."
            )

    def __repr__(self) -> str:
        chosen = [f"{name}={value!r}" for name, value in vars(self).items() if value not in (None, "normal")]
        return f"MESSM({', '.join(chosen)})"

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings(parse_formula(self.formula).intercept)

    @property
    def _structure(self) -> Structure:
        outcomes, preset = parse_formula(self.formula).outcomes, PRESETS[self.preset or "ar1"]
        if preset.outcomes not in (None, len(outcomes)) and self.observation is None:
            raise InputError(
                f"The structure {quoted(preset.title)} needs {counted(preset.outcomes or 1, 'outcome')}, and the "
                f"formula has {len(outcomes)}; change the outcomes, as in a + b ~ time, or choose another structure."
            )
        own = {name: getattr(self, name) for name in (*MATRICES, *FAMILIES)}
        given = {name: preset.options.get(name) if value is None else value for name, value in own.items()}
        return read_structure(tuple(outcome.label for outcome in outcomes), given)

    def _start(self, has_constant: bool) -> tuple[float, ...] | None:
        """τ, or None where it is estimated."""
        if isinstance(self.initial_mean, str) or (self.initial_mean is None and not has_constant):
            return None
        return tuple(np.broadcast_to(self.initial_mean or 0.0, self._structure.n_states).tolist())

    def _warnings(self, has_constant: bool) -> tuple[str, ...]:
        start = self._start(has_constant)
        return identification_notes(self._structure, start is None, np.array(start or ()))

    def likelihood_for(self, design: Design) -> Likelihood:
        structure, start = self._structure, self._start(design.has_constant)
        noisy = structure.patterns["noise_var"].present
        checked = [with_replicates(own, outcome in noisy) for outcome, own in enumerate(design.by_outcome)]
        added = [
            note for new, old in zip(checked, design.by_outcome, strict=True) for note in new.notes[len(old.notes) :]
        ]
        design = replace(design, notes=(*design.notes, *dict.fromkeys(added)))
        step = grid.default_step(design) if self.step is None else float(self.step)
        grid.check_step(design, step)
        if self.is_ordered:
            return site_likelihood(design, partial(Persistence, step=step, initial_mean=0.0), True, None)
        if structure.is_scalar:
            return ScalarLikelihood(design, Persistence(design, step, None if start is None else start[0]))
        return GeneralLikelihood(design, structure, step, start, self._warnings(design.has_constant))


def _as_shape(name: str, given: Any) -> Any:
    if isinstance(given, str) and given in SHAPES:
        return given
    if isinstance(given, str) and given.isidentifier():
        choices = listed(map(quoted, SHAPES), last="or")
        raise InputError(f"{name} cannot be {quoted(given)}; use {choices}, a fixed number, or a matrix.")
    matrix = as_matrix(name, [[given]] if isinstance(given, numbers.Real) else given)
    alone = isinstance(given, numbers.Real | str) and np.shape(matrix) == (1, 1) and isinstance(matrix[0][0], float)
    return matrix[0][0] if alone else matrix


def _as_mean(given: Any, states: int) -> Any:
    if given is None or _is_finite(given) or (isinstance(given, str) and given == "estimated"):
        return given
    if isinstance(given, list | tuple | np.ndarray) and len(given) == states and all(map(_is_finite, given)):
        return tuple(map(float, given))
    each = f", a list of {states} numbers" * (states > 1)
    raise InputError(f"initial_mean cannot be {given!r}; give a number{each} or 'estimated'.")


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
