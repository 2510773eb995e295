"""What a ranking of models means for the findings: the best fit need not be the one to report."""

from collections.abc import Mapping
from itertools import islice

import pandas as pd

from llt_core.analysis.effects.averages import APART, averages
from llt_core.analysis.effects.contrasts import Contrast, Means
from llt_core.analysis.effects.means import groupings
from llt_core.errors import InputError
from llt_core.models.glossary import label
from llt_core.results.fit import Fit
from llt_core.results.outcome import for_outcome
from llt_core.wording.basics import listed, quoted
from llt_core.wording.phrases import group_words, is_clear, units_of

_CLOSE = 4.0  # in AIC; Burnham and Anderson (2002) give a model "considerably less support" only beyond this
_MOST_CONTRASTS = 20


def verdict_on(ranked: pd.DataFrame, fits: Mapping[str, Fit]) -> str:
    """`ranked` has `delta_aic` and `bic` for each of `fits`, best first."""
    if len(ranked) < 2:
        return "There is nothing to rank yet; add a second model of the same outcome."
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
    disputes = list(islice(filter(None, (_dispute(means, contrast) for contrast in [None, *contrasts])), 2))
    if disputes:
        sentences.append(f"{quoted(best)} disagrees with others about the finding. {' '.join(disputes)}")
    if found.typical or (disputes and fit.step is not None):
        averaging = next((quoted(name) for name, other in fits.items() if other.step is None), None)
        choice = f"{averaging}, the best-fitting model whose rates are averages" if averaging else "the LLT"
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


def _dispute(means: Mapping[str, Means], contrast: Contrast | None) -> str | None:
    """A sentence, if most other models part from the first on this rate or difference, in size or in conclusion."""
    rows = {}
    for name, own in means.items():
        if contrast is None or {contrast.value, contrast.reference} <= {*groupings(own.fit).get(contrast.name, ())}:
            quantity = own.rate(()) if contrast is None else contrast.of(own.rate)
            if own.is_free(quantity, own.rate):
                rows[name] = own.fit.estimate.intervals([quantity]).iloc[0]
    best, fit = next(iter(means)), next(iter(means.values())).fit
    if (row := rows.pop(best, None)) is None:
        return None
    dissenting = {
        name: other
        for name, other in rows.items()
        if is_clear(other) != is_clear(row)
        or (
            means[name].fit.model.is_ordered == fit.model.is_ordered  # else their sizes are on different scales
            and abs(other["estimate"] - row["estimate"]) > APART * max(other["se"], row["se"])
        )
    }
    if not dissenting or 2 * len(dissenting) < len(rows):
        return None
    units, what = units_of(fit), f"the change in {units_of(fit).outcome}"
    if contrast is not None:
        one, other = (group_words(contrast.name, value) for value in (contrast.value, contrast.reference))
        what = f"the rate of {one} less that of {other}"
    name, rival = next(iter(dissenting.items()))
    (amount, evidence), (rival_amount, rival_evidence) = (
        units.rate(row, signed=True),
        units_of(means[name].fit).rate(rival, signed=True),
    )
    return f"It puts {what} at {amount} ({evidence}), and {quoted(name)} at {rival_amount} ({rival_evidence})."
