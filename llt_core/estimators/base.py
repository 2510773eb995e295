"""A way of fitting. A model lists those that it offers, and each says which settings it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llt_core.results.fit import Fit
from llt_core.results.settings import Settings


@dataclass(frozen=True)
class Estimator:
    key: str
    name: str
    summary: str
    estimate: Callable[[Any, Settings], Any]  # from a likelihood to an `Estimate`
    settings: tuple[str, ...] = ()
    result: Callable[..., Any] = Fit  # given the model, this key, the likelihood, the settings and the estimate
    form: Callable[[Any, Settings], Any] = lambda likelihood, settings: likelihood  # the likelihood as it needs it
    sampler: Callable[[Any, Settings], Any] | None = None  # where it samples: what saved chains go on with
