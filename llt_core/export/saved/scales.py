"""The scales on which a file holds parameters, and the map to them from the coordinates that we compute in.

A variance at zero, or a correlation at ±1, has no slope in its coordinate, so a covariance in those units could not be
turned back. And a ρ per unit of time can underflow. So a file holds standard deviations, arcsines and log rates, in the
user's units. The names and their meanings belong to the format: if a coordinate changes, only its map here changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.further.dynamic.process import WaveProcess
from llt_core.further.factor.process import FactorProcess
from llt_core.further.tvpvar.process import SeriesProcess
from llt_core.inference.parameters import Correlation, Covariance, Decay, Location, Parameter, Variance
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.likelihoods.scalar_messm import ScalarLikelihood


class Scales(NamedTuple):
    """The saved values are `origin + matrix @ coordinates`."""

    names: tuple[str, ...]
    origin: Floats
    matrix: Floats

    def values(self, coordinates: Floats) -> dict[str, Floats]:
        """From (…, field)."""
        return dict(zip(self.names, np.moveaxis(self.origin + coordinates @ self.matrix.T, -1, 0), strict=True))

    def coordinates(self, values: dict[str, Floats]) -> Floats:
        offsets = np.stack([values[name] for name in self.names], axis=-1) - self.origin
        solved: Any = np.linalg.solve(self.matrix, offsets.reshape(-1, len(self.names)).T)
        return solved.T.reshape(offsets.shape)


def scales_of(likelihood: Any, fields: int) -> Scales:
    """For the first `fields` of a record, of a likelihood or of a further model's process."""
    if isinstance(likelihood, Likelihood):
        blocks = [*map(_of_parameter, likelihood.space), _of_terms(likelihood.design, likelihood.design.terms)]
        blocks += map(_single, likelihood.linear_names)
        if isinstance(likelihood, ScalarLikelihood | GeneralLikelihood):
            blocks += [_single(f"subjects' mean of {name}") for name in likelihood.general.structure.theta_names]
    elif isinstance(likelihood, WaveProcess):
        design, waves = likelihood.design, range(1, len(likelihood.waves) + 1)
        blocks = [_of_terms(design, [f"{term} at wave {wave}" for term in design.terms]) for wave in waves]
        blocks += map(_single, likelihood.parameter_names)
    elif isinstance(likelihood, FactorProcess):
        blocks = _of_factor(likelihood)
    else:
        assert isinstance(likelihood, SeriesProcess)
        blocks = list(map(_single, (*likelihood.links, *likelihood.parameter_names)))
        blocks += [
            _single(f"{likelihood.names[measure]} at step {step}", likelihood.centre[measure])
            for step, measure in np.argwhere(likelihood.drawn)
        ]
    names, origins, matrices = zip(*blocks, strict=True)
    matrix = linalg.block_diag(*matrices)[:fields, :fields]
    return Scales(sum(names, ())[:fields], np.concatenate(origins)[:fields], matrix)


def _single(name: str, origin: float = 0.0, unit: float = 1.0) -> Scales:
    return Scales((name,), np.array([origin]), np.array([[unit]]))


def _of_terms(design: Any, names: Any) -> Scales:
    return Scales(tuple(names), design.least_squares, design.to_terms)


def _of_parameter(parameter: Parameter) -> Scales:
    if isinstance(parameter, Variance):
        return _single(f"root of {parameter.name}", unit=math.sqrt(parameter.unit))
    if isinstance(parameter, Covariance | Correlation):
        return _single(f"angle of {parameter.name}")
    if isinstance(parameter, Decay):
        return _single(f"log rate of {parameter.name}", -math.log(parameter.gap), -1.0)
    if isinstance(parameter, Location):
        return _single(parameter.name, parameter.origin, parameter.unit)
    return _single(f"coordinate of {parameter.name}")


def _of_factor(process: FactorProcess) -> list[Scales]:
    loadings = process.unpacked(np.ones(process.size))[0]  # in a few long series, they grow with the correlation
    standard = "factor" if loadings[0] == process.spreads[0] else "shock"
    tests = process.battery.measures
    return [
        *(_single(f"loading of {test.name} on a standard {standard}", unit=test.spread) for test in tests),
        *(_single(f"log of noise_var[{test.name}]", 2 * math.log(test.spread), 2.0) for test in tests),
        _single("atanh of the step's correlation")
        if process.even
        else _single("logit of the step's correlation", 0, 2),
        *(_of_terms(test, [f"{test.name} ~ {term}" for term in test.terms]) for test in tests),
    ]
