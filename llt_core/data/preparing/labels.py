"""Times read from visit labels, whether they are cells (`m06`) or the ends of column names (`bdi.2m`)."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from llt_core.data.metadata.names import guess_unit, names_score
from llt_core.data.values import DAYS_IN

_START = r"baseline|base|bl|bsl|screening|screen|scr|sc|enroll?ment|pre(?:test)?"
_IN_ORDER = (_START, r"mid", r"post(?:test)?", r"fu|follow[ _-]?up", r"final|end|last")
_UNIT = r"years?|yrs?|y|months?|mos?|m|weeks?|wks?|w|days?|d|hours?|hrs?|h"
_LETTERS = {"y": "years", "m": "months", "w": "weeks", "d": "days", "h": "hours"}
_AMOUNT = r"\d+(?:[.,]\d+)?"
_TIMED = re.compile(
    rf"(?<![a-z])(?P<unit>{_UNIT})[ _.]?(?P<amount>(?:(?<= )-)?{_AMOUNT})(?![\da-z])"
    rf"|(?P<amount_first>(?:^-)?{_AMOUNT})[ _-]?(?P<unit_last>{_UNIT})(?![a-z])"
)
_COUNTED = rf"(?:(?:{_UNIT}|visit|wave|time|session|fu|tp|t|v)[ _.]?)?\d+|\d+[ _]?(?:{_UNIT})"
_LABEL = "|".join((_COUNTED, *_IN_ORDER))
_NAME_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<stem>.+?)[ _.-]+\(?(?P<label>{_LABEL})\)?",
        rf"(?P<label>(?=[a-z])(?:{_LABEL}))[ _.-]+(?P<stem>.+)",
        r"(?P<stem>.*[^\d_. -])(?P<label>\d+)",
        rf"(?P<stem>)(?P<label>{_LABEL})",
    )
]


@dataclass(frozen=True)
class Schedule:
    """A proposed time for each label. Without a unit, the times only count the visits."""

    times: dict[str, float | None]
    unit: str | None


def schedule_of(labels: Sequence[str]) -> Schedule | None:
    """None if the labels say too little. A label that cannot be placed among timed ones gets no time."""
    texts = {label: re.sub(r"_arm_\d+\w?$", "", label.strip().lower()) for label in labels}
    starts = {label for label, text in texts.items() if re.fullmatch(rf"(?:{_START})(?:[ _]visit)?", text)}
    timed = {label: found for label, text in texts.items() if (found := _amount_and_unit(text))}
    if timed and len(timed) + len(starts) >= len(labels) / 2:
        unit = min(Counter(unit for _, unit in timed.values()).items(), key=lambda pair: (-pair[1], pair[0]))[0]
        times = {label: round(amount * DAYS_IN[own] / DAYS_IN[unit], 6) for label, (amount, own) in timed.items()}
        return _sorted({label: 0.0 if label in starts else times.get(label) for label in labels}, unit)
    counts = {label: re.fullmatch(r"(\D*)(\d+)(\D*)", texts[label]) for label in labels if label not in starts}
    if all(counts.values()) and len({(match[1], match[3]) for match in counts.values() if match}) == 1:
        return _sorted({label: float(m[2]) if (m := counts.get(label)) else 0.0 for label in labels}, None)
    places = {label: at for label in labels for at, words in enumerate(_IN_ORDER) if re.fullmatch(words, texts[label])}
    if len(places) == len(labels):
        return _sorted({label: float(sorted(set(places.values())).index(at)) for label, at in places.items()}, None)
    return None


def _amount_and_unit(text: str) -> tuple[float, str] | None:
    matches = list(_TIMED.finditer(text))
    if len(matches) != 1:  # “cycle 2 week 1 day 3” is for the user to place
        return None
    parts = matches[0]
    return float((parts["amount"] or parts["amount_first"]).replace(",", ".")), _LETTERS[
        (parts["unit"] or parts["unit_last"])[0]
    ]


def _sorted(times: dict[str, float | None], unit: str | None) -> Schedule:
    return Schedule(dict(sorted(times.items(), key=lambda pair: (pair[1] is None, pair[1] or 0, pair[0]))), unit)


def repeated_measures(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """The families of columns that share their visits, as stem, then visit label, to column."""
    families: dict[str, dict[str, str]] = {}
    spelling: dict[str, str] = {}
    for name in names:
        if match := next(filter(None, (pattern.fullmatch(name) for pattern in _NAME_PATTERNS)), None):
            stem, label = match["stem"], match["label"].lower()
            if len(stem) > 1 and re.fullmatch(_UNIT, stem.lower()) and guess_unit(stem):  # week0, week4
                stem, label = "", name.lower()
            label = re.sub(r"(?<!\d)0+(?=\d)", "", label)
            families.setdefault(spelling.setdefault(stem.lower(), stem), {}).setdefault(label, name)
    families = {stem: columns for stem, columns in families.items() if len(columns) > 1}
    if not families:
        return {}
    # The items of a questionnaire are numbered too, so a known test and the commonest set of labels lead.
    sharing = Counter(frozenset(columns) for columns in families.values())
    leader = max(
        families, key=lambda stem: (names_score(stem), sharing[frozenset(families[stem])], len(families[stem]))
    )
    visits = set(families[leader])
    return {stem: columns for stem, columns in families.items() if len(visits & set(columns)) > len(columns) / 2}
