"""Every option of the LLT and the LMEM, each with a simulated truth that suits it."""

from functools import cache
from itertools import product

import llt_core as llt
from tests.support.cohorts import FORMULA, LLT_TRUTH, cohort_of, dense_of, messy_table

LLTS = {
    f"llt-{initial}{'-slope' * slope}": llt.LLT(FORMULA, initial, slope)
    for initial, slope in product(["estimated", "diffuse"], [False, True])
}
LMEMS = {
    f"lmem-{correlation}{'-slope' * slope}{'-noise' * noise}": llt.LMEM(FORMULA, correlation, slope, noise)
    for correlation, slope, noise in product(["ar1", "ar1_visit", None], [False, True], [False, True])
    if correlation or noise
}
MODELS = LLTS | LMEMS


def is_diffuse(model):
    return getattr(model, "initial", None) == "diffuse"


def by_visit(model):
    return getattr(model, "correlation", None) == "ar1_visit"


def table_for(model, seed=1, subjects=30, **options):
    """With repeated times wherever the model has the noise to explain them."""
    truth = dict(LLT_TRUTH)
    if isinstance(model, llt.LMEM):
        truth = {"intercept_var": 4.0, "noise_var": 0.6 * model.noise}
        if model.correlation:
            truth |= {"ar_var": 3.0, "rho": -0.5 if by_visit(model) else 0.5}
    if model.random_slope:
        truth |= {"slope_var": 0.8, "intercept_slope_cov": -0.5}
    return messy_table(seed, subjects, truth, repeats=truth["noise_var"] > 0, by_visit=by_visit(model), **options)


@cache
def fitted(name, method="reml"):
    table = table_for(MODELS[name])
    return table, MODELS[name].fit(cohort_of(table), method)


def oracle(table, fit):
    return dense_of(table, fit.coefficients.index, by_visit=by_visit(fit.model), diffuse=is_diffuse(fit.model))


def estimates(fit):
    """The parameters, without waiting for their intervals."""
    return {name: float(value) for name, value in fit.likelihood.space.values(fit.estimate.centre.x).items()}
