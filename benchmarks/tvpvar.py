"""The time of one TVP-VAR iteration, against the same sweep built on each of statsmodels' simulation smoothers.

    python benchmarks/tvpvar.py [--iterations 300] [--lengths 200 400 800 1600]

The first table is for the US economy: 4 series, 20 coefficients and 201 steps. The second is for simulated series of
each length. Times are CPU time, the median over five rounds taken in turn, so that a busy spell slows all alike.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import llt_core as llt
from llt_core.data.examples.series import SERIES
from llt_core.further.tvpvar.process import regressors
from llt_core.inference.conditionals import draw_inverse_wishart

ROUNDS = 5
Iteration = Callable[[], None]


def ours(fit: Any) -> Iteration:
    sampler, state, rng = fit.estimate.run.sampler, fit.estimate.run.states[0], np.random.default_rng(1)

    def iterate() -> None:
        nonlocal state
        state = sampler.step(state, rng)

    return iterate


def theirs(fit: Any, method: str) -> Iteration:
    """The paper's sweep, with our own draws of the variances, so that only the draw of the states differs."""
    sampler, point, rng = fit.estimate.run.sampler, fit.estimate.run.states[0], np.random.default_rng(1)
    x, y, size = regressors(point.values), point.values[1:], len(point.drift)
    model = MLEModel(y, k_states=size)
    model["design"] = np.stack([np.kron(np.eye(y.shape[1]), row) for row in x], axis=-1)
    model["transition"] = model["selection"] = np.eye(size)
    model.ssm.initialize_known(sampler.prior.mean, np.diag(1 / sampler.prior.weight))
    options = {"simulation_output": 1} if method == "kfs" else {}  # the states alone
    smoother, shock, drift = model.simulation_smoother(method=method, **options), point.shock, point.drift

    def iterate() -> None:
        nonlocal shock, drift
        model["obs_cov"], model["state_cov"] = shock, np.diag(drift)
        smoother.simulate()
        paths = smoother.simulated_state.T
        drift = sampler.prior.drifts.draw(drift, len(y) - 1, np.sum(np.diff(paths, axis=0) ** 2, axis=0), rng)
        errors = y - np.einsum("tia,ta->ti", paths.reshape(len(y), y.shape[1], -1), x)
        shock = draw_inverse_wishart(sampler.degrees + len(y), sampler.scale + errors.T @ errors, rng)

    return iterate


def milliseconds(contenders: dict[str, Iteration], iterations: int) -> pd.Series:
    def timed(iterate: Iteration) -> float:
        iterate()
        begun, count = time.process_time(), max(1, iterations // ROUNDS)
        for _ in range(count):
            iterate()
        return 1000 * (time.process_time() - begun) / count

    return pd.DataFrame([{name: timed(each) for name, each in contenders.items()} for _ in range(ROUNDS)]).median()


def simulated(length: int) -> llt.Cohort:
    table = pd.DataFrame(np.random.default_rng(length).standard_normal((length + 1, 4)), columns=list("abcd"))
    return llt.Cohort(table.assign(id=1, t=table.index), "id", "t")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--iterations", type=int, default=300)
    parser.add_argument("--lengths", type=int, nargs="+", default=[200, 400, 800, 1600])
    options, economy = parser.parse_args(), SERIES["economy"]
    model, settings = llt.TVPVAR(economy.formula), {"draws": 10, "chains": 1, "seed": 1}
    paper = model.fit(economy.cohort(), sampler="paper", warmup=0, **settings)
    contenders = {
        "ours, the paper's sweep": ours(paper),
        "ours, interwoven": ours(model.fit(economy.cohort(), warmup=0, **settings)),
        "ours, with the collapsed updates chosen in warm-up": ours(
            model.fit(economy.cohort(), warmup=options.iterations, **settings)
        ),
        "statsmodels, cfa": theirs(paper, "cfa"),
        "statsmodels, kfs": theirs(paper, "kfs"),
    }
    print("Milliseconds an iteration\n", milliseconds(contenders, options.iterations).round(2).to_string(), sep="")
    fits = {str(n): llt.TVPVAR("a + b + c + d ~ 1").fit(simulated(n), warmup=0, **settings) for n in options.lengths}
    times = milliseconds({length: ours(fit) for length, fit in fits.items()}, options.iterations)
    print("\nBy length\n", times.round(2).to_string(), sep="")
    if len(times) > 1:
        print(f"Time grows as length^{np.polyfit(np.log(options.lengths), np.log(times), 1)[0]:.2f}")


if __name__ == "__main__":
    main()
