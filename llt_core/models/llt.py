"""The LLT, as users specify it."""

from dataclasses import dataclass
from functools import partial

from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.replicates import with_replicates
from llt_core.errors import InputError
from llt_core.estimators.papers.joint import JOINT
from llt_core.estimators.papers.partition import PARTITION
from llt_core.estimators.standard import GIBBS, ML, REML
from llt_core.models.dynamics.diffuse import INCOMPARABLE, without_constant_terms
from llt_core.models.dynamics.mixed import SLOPE_OPTION, MixedDynamics
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.likelihoods.latent import site_likelihood
from llt_core.models.measurement.dropout import Dropout
from llt_core.models.specification import About, Model, dropout_option, option, scores_option


@dataclass(frozen=True)
class LLT(Model):
    """The local linear trend model: each subject's level is a random walk about the terms' mean, measured with noise.

    Args:
        formula: The outcome and its terms, as in R.
        initial: `"estimated"` gives starting levels a variance. `"diffuse"` leaves them free, so that only change is
            modelled.
        random_slope: Whether each subject also has a rate of change of their own.
        scores: `"normal"`, or `"ordered"` for a test with a ceiling, a floor or uneven steps.
        dropout: A `Dropout`, to let leaving the study depend on a person's level.

    Examples:
        >>> list(llt.LLT("fluency ~ years * apoe4").fit(cohort).parameters.index)
        ['intercept_var', 'walk_var', 'noise_var']
    """

    initial: str = option(
        "estimated",
        "Starting level",
        "Left free, only change is modelled: terms that are constant within a person drop out.",
        {"estimated": "Estimated", "diffuse": "Free, as in the paper"},
        positional=True,
    )
    random_slope: bool = option(False, *SLOPE_OPTION, positional=True)
    scores: str = scores_option()
    dropout: Dropout | None = dropout_option()

    about = About(
        name="LLT",
        full_name="a local linear trend state space model, in which each person's level follows a random walk",
        title="Changes last",
        summary="Each person's true level drifts away from the expected path and stays where it has got to.",
        equations=r"""y_{ij} = x_{ij}'\beta + \alpha_{ij} + \varepsilon_{ij},
            \quad \varepsilon_{ij} \sim N(0, \sigma^2_\varepsilon) \\
            \alpha_{ij} = \alpha_{i,j-1} + \eta_{ij}, \quad \eta_{ij} \sim N(0, \delta_{ij}\,\sigma^2_\eta),
            \quad \alpha_{i1} \sim N(0, \sigma^2_\alpha)""",
        methods=(REML, ML, GIBBS, PARTITION, JOINT),
        samplers={
            "blocked": "Blocked",
            "paper": "The paper's Algorithm 2 (mixes slowly)",
            "precision": "Algorithm 2, with the precision sampler",
        },
        illustration={"intercept_var": 0.3, "walk_var": 0.25, "noise_var": 0.0},
        subject_levels=True,
        clusters=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.is_ordered or self.has_dropout) and self.initial == "diffuse":
            why = "would be infinite for anyone at a limit" if self.is_ordered else "says nothing of who leaves"
            raise InputError(f"A free starting level {why}; use estimated starting levels with this correction.")

    def likelihood_for(self, design: Design) -> Likelihood:
        slope = bool(self.random_slope)
        if self.is_ordered:
            return site_likelihood(design, partial(MixedDynamics, walk=True, slope=slope), True, self.dropout)
        design = with_replicates(design, True)
        if self.dropout:
            return site_likelihood(design, lambda own: MixedDynamics(own, True, slope).checked(), False, self.dropout)
        if self.initial == "estimated":
            return GaussianLikelihood.of(MixedDynamics(design, walk=True, slope=slope).checked())
        dynamics = MixedDynamics(without_constant_terms(design), walk=True, slope=slope, diffuse=True)
        return GaussianLikelihood.of(dynamics.checked(), incomparable=INCOMPARABLE)
