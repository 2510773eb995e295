"""The other programs that fit these models. None is a dependency of the product."""

import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.cohorts import FORMULA


def in_r(peer: str, table: pd.DataFrame, **settings: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        data, given, result = (Path(folder, name) for name in ("in.csv", "settings.json", "out.json"))
        table.to_csv(data, index=False)
        given.write_text(json.dumps({"formula": FORMULA, **settings}))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), peer, data, given, result], check=True)
        return json.loads(result.read_text())


def mixed_lm(table: pd.DataFrame) -> dict[str, Any]:
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = smf.mixedlm(FORMULA, table, groups="id", re_formula="~t").fit()
        estimate, se = fit.fe_params, fit.bse_fe
    return {"seconds": time.perf_counter() - start, "loglik": fit.llf, "estimate": estimate, "se": se}


def nuts(table: pd.DataFrame, matrix: np.ndarray, prior: Mapping[str, float], draws: int) -> dict[str, Any]:
    """The LLT with its states sampled, non-centred. Compiling and warm-up are not timed."""
    import jax
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()
    by_subject = table.groupby("id")
    visit, who, gaps = (
        by_subject.cumcount().to_numpy(),
        by_subject.ngroup().to_numpy(),
        by_subject["t"].diff().fillna(0),
    )
    first, gaps, scores = visit == 0, gaps.to_numpy(), table["y"].to_numpy()
    starts = np.flatnonzero(first)[who]

    def model() -> None:
        variance = distributions.InverseGamma(prior["shape"], prior["scale"])
        start, walk, noise = (numpyro.sample(name, variance) for name in ("intercept_var", "walk_var", "noise_var"))
        beta = numpyro.sample("beta", distributions.Normal(0, prior["sd"]).expand([matrix.shape[1]]))
        steps = (
            numpyro.sample("shocks", distributions.Normal().expand([len(scores)]))
            * (first * start + gaps * walk) ** 0.5
        )
        total = steps.cumsum()
        level = total - (total - steps)[starts]
        numpyro.sample("y", distributions.Normal(matrix @ beta + level, noise**0.5), obs=scores)

    sampler = infer.MCMC(infer.NUTS(model), num_warmup=200, num_samples=draws, progress_bar=False)
    sampler.warmup(jax.random.key(1))
    jax.block_until_ready(sampler.post_warmup_state)
    start = time.perf_counter()
    sampler.run(jax.random.key(2))
    found = jax.block_until_ready(sampler.get_samples())
    seconds, beta = time.perf_counter() - start, np.asarray(found["beta"])
    named = {name: np.asarray(values) for name, values in found.items() if name.endswith("_var")}
    return {"seconds": seconds, "draws": named | {f"beta[{k + 1}]": column for k, column in enumerate(beta.T)}}
