"""How a fit was asked for."""

from dataclasses import dataclass

from llt_core.inference.priors import Priors


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `Model.fit`, checked, with the defaults filled in."""

    draws: int
    warmup: int
    chains: int
    seed: int
    priors: Priors
    sampler: str
    partitions: int | None
    vcov: str = "model"
