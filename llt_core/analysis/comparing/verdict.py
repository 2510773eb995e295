"""What a ranking of models means for the findings: the best fit need not be the one to report."""

from collections.abc import Mapping
from itertools import islice

import pandas as pd

from llt_core.analysis.effects.averages import APART, averages
from llt_core.analysis.effects.contrasts import Contrast, Means
from llt_core.analysis.effects.means import groupings
from llt_core.analysis.exploring.distribution import crowded_limits
from llt_core.errors import InputError
from llt_core.models.glossary import label
from llt_core.results.fit import Fit
from llt_core.results.outcome import for_outcome
from llt_core.wording.basics import listed, quoted
from llt_core.wording.phrases import Row, group_words, is_clear, units_of

_CLOSE = 4.0  # in AIC; Burnham and Anderson (2002) give a model "considerably less support" only beyond this
_MOST_CONTRASTS = 20


def verdict_on(ranked: pd.DataFrame, fits: Mapping[str, Fit]) -> str:
    """`ranked` has `delta_aic` and `bic` for each of `fits`, best first."""
    if len(ranked) < 2:
        return "There is nothing to rank yet; add a second model of the same outcome, with the same choice of dropout."
    best, others = ranked.index[0], ranked.iloc[1:]
    if len(close := others.index[others["delta_aic"] < _CLOSE]):
        sentences = [
            f"These data cannot tell {listed(map(quoted, [best, *close]))} apart: their AICs lie within "
            f"{others.loc[close, 'delta_aic'].max():.1f} of each other. See that your findings hold under each."
        ]
    else:
        sentences = [
            f"{quoted(best)} describes these data best: its AIC is {others['delta_aic'].iloc[0]:,.1f} below that "
            f"of the next, {quoted(others.index[0])}."
        ]
    if (by_bic := ranked["bic"].idxmin()) != best:
        sentences.append(f"BIC, which favours simpler models, picks {quoted(by_bic)}.")
    if edge := fits[best].likelihood.space.at_edge(fits[best].estimate.centre.x):
        sentences.append(
            f"The fit of {quoted(best)} sits on a boundary, in {listed(map(label, edge))}, so read its parameters and "
            "its lead with care."
        )
    try:
        for outcome in fits[best].outcomes:
            sentences += _on_the_findings({name: for_outcome(fits[name], outcome) for name in ranked.index})
    except InputError:  # a formula that has no rates has no findings to disagree about
        pass
    return " ".join(dict.fromkeys(sentences))


def _on_the_findings(fits: Mapping[str, Fit]) -> list[str]:
    """Whether the best of these fits, the first, disagrees with the others, and which to report for the average."""
    (best, fit), sentences = next(iter(fits.items())), []
    found, own, groups = averages(fit), Means(fit), groupings(fit)
    means = {name: Means(other, own.window) for name, other in fits.items()}
    contrasts = islice((contrast for contrast in own.rate_contrasts() if contrast.name in groups), _MOST_CONTRASTS)
    disputes, artefacts = [], []
    for contrast in [None, *contrasts]:
        if best not in (rows := _rates(means, contrast)):
            continue
        if contrast and (artefact := _due_to_scale(fits, rows, contrast)):
            artefacts.append(artefact)
        elif dispute := _dispute(fits, rows, contrast):
            disputes.append(dispute)
    sentences += artefacts[:2]
    if disputes:
        sentences.append(f"{quoted(best)} disagrees with others about the finding. {' '.join(disputes[:2])}")
    if found.typical or (disputes and fit.step is not None):
        alike = (name for name, other in fits.items() if other.model.is_ordered == fit.model.is_ordered)
        averaging = next((quoted(name) for name in alike if fits[name].step is None), None)
        choice = f"{averaging}, the best-fitting model whose rates are averages" if averaging else "the LLT"
        choice += " with ordered scores" * (fit.model.is_ordered and not averaging)
        sentences.append(f"A MESSM's rates are the typical subject's; for the cohort's average, report {choice}.")
    elif disputes:
        sentences.append(f"For the cohort's average, report {quoted(best)}, and say that the models differ.")
    if found.blended:
        sentences.append(
            "With these terms a slope blends change within people with differences between those who enter at "
            "different times; add the time at entry before you report it."
        )
    if found.bent:
        sentences.append(
            "Straight lines misstate the gap between groups; let them bend, on Results, and compare again."
        )
    return sentences


def _rates(means: Mapping[str, Means], contrast: Contrast | None) -> dict[str, Row]:
    """The cohort's rate, or this difference in rate, by each model that has it."""
    rows = {}
    for name, own in means.items():
        if contrast is None or {contrast.value, contrast.reference} <= {*groupings(own.fit).get(contrast.name, ())}:
            quantity = own.rate(()) if contrast is None else contrast.of(own.rate)
            if own.is_free(quantity, own.rate):
                rows[name] = own.fit.estimate.intervals([quantity]).iloc[0]
    return rows


def _due_to_scale(fits: Mapping[str, Fit], rows: Mapping[str, Row], contrast: Contrast) -> str | None:
    """A sentence, if ordered scores fit best, and only normal ones with the same terms find this difference."""
    best, fit = next(iter(fits.items()))
    if not fit.model.is_ordered or any(is_clear(row) for name, row in rows.items() if fits[name].model.is_ordered):
        return None
    z = {name: row["estimate"] / row["se"] for name, row in rows.items() if fits[name].design.terms == fit.design.terms}
    if (rival := next((name for name in z if is_clear(rows[name]) and abs(z[name] - z[best]) > 1), None)) is None:
        return None  # p = .04 beside p = .06 needs no explaining
    limits = listed(crowded_limits(fit.design.observed, ""), last="or") or "uneven scale"
    return (
        f"The test's {limits} explains a difference in rate that only normal scores find. {quoted(rival)} puts "
        f"{rate_words(fit, contrast)} at {_amount(fits[rival], rows[rival])}, but {quoted(best)}, which allows for the "
        f"{limits}, at {_amount(fit, rows[best])}. Report the ordered scores' result: no clear difference."
    )


def _dispute(fits: Mapping[str, Fit], rows: Mapping[str, Row], contrast: Contrast | None) -> str | None:
    """A sentence, if most other models part from the first on this rate or difference, in size or in conclusion."""
    (best, row), *others = rows.items()
    fit = fits[best]
    dissenting = {
        name: other
        for name, other in others
        if is_clear(other) != is_clear(row)
        or (
            not (fits[name].model.is_ordered or fit.model.is_ordered)  # each latent scale has a unit of its own
            and abs(other["estimate"] - row["estimate"]) > APART * max(other["se"], row["se"])
        )
    }
    if not dissenting or 2 * len(dissenting) < len(others):
        return None
    name, rival = next(iter(dissenting.items()))
    what = rate_words(fit, contrast)
    return f"It puts {what} at {_amount(fit, row)}, and {quoted(name)} at {_amount(fits[name], rival)}."


def rate_words(fit: Fit, contrast: Contrast | None) -> str:
    """Names the cohort's rate, or this difference in rate."""
    if contrast is None:
        return f"the change in {units_of(fit).outcome}"
    one, other = (group_words(contrast.name, value) for value in (contrast.value, contrast.reference))
    return f"the rate of {one} less that of {other}"


def _amount(fit: Fit, row: Row) -> str:
    return "{} ({})".format(*units_of(fit).rate(row, signed=True))
