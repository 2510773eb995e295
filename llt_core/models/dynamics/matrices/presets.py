"""Ready-made structures for the MESSM."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Preset(NamedTuple):
    title: str
    summary: str
    options: Mapping[str, Any]  # fields of `MESSM`
    outcomes: int | None = 1  # None for any number


PRESETS = {
    "ar1": Preset(
        "AR(1) with noise", "Each outcome has one hidden state, with a persistence for each person.", {}, None
    ),
    "ar2": Preset(
        "AR(2) with noise",
        "The level depends on its last two values, so it can overshoot or swing. State 2 is the level a step earlier.",
        {"transition": (("a", "b"), (1.0, 0.0)), "state_var": (("free", 0.0), (0.0, 0.0)), "initial_var": "scalar"},
    ),
    "bivariate": Preset(
        "Two states, one outcome",
        "The score is the sum of two hidden states. The first fades at a known rate and feeds the second.",
        {
            "transition": ((0.7, 0.0), ("a", "b")),
            "observation": ((1.0, 1.0),),
            "theta_var": "scalar",
            "state_var": "scalar",
            "initial_var": "scalar",
        },
    ),
    "hiv": Preset(
        "Three-compartment HIV model",
        "The states are infected cells, infectious virus and other virus. It takes two outcomes: "
        "infected cells, then all virus.",
        {
            "transition": (("1 - delta", "kT", 0.0), (0.0, "1 - c", 0.0), ("Ndelta", 0.0, "1 - c")),
            "observation": ((1.0, 0.0, 0.0), (0.0, 1.0, 1.0)),
        },
        2,
    ),
}
