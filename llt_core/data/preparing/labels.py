"""Times read from visit labels, whether they are cells (`m06`) or the ends of column names (`bdi.2m`)."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from llt_core.data.metadata.names import guess_unit, names_score
from llt_core.data.values import DAYS_IN

_START = r"baseline|base|bl|bsl|screening|screen|scr|sc|enroll?ment|pre(?:[ _-]?(?:test|treatment))?"
_IN_ORDER = (_START, r"mid", r"post(?:[ _-]?(?:test|treatment))?", r"fu|follow[ _-]?up", r"final|end|last")
_UNIT = r"years?|yrs?|y|months?|mos?|m|weeks?|wks?|w|days?|d|hours?|hrs?|h"
_LETTERS = {"y": "years", "m": "months", "w": "weeks", "d": "days", "h": "hours"}
_AMOUNT = r"\d+(?:[.,]\d+)?"
_UNIT_FIRST = re.compile(rf"(?<![a-z])(?P<unit>{_UNIT})[ _.]?(?P<amount>(?:(?<= )-)?{_AMOUNT})(?![\da-z])")
_AMOUNT_FIRST = re.compile(rf"(?P<amount>(?:^-)?{_AMOUNT})[ _-]?(?P<unit>{_UNIT})(?![a-z])")
_VISIT = r"visit|wave|time|session|fu|tp|t|v"
_VISIT_NUMBER = rf"(?<![a-z])(?:{_VISIT}|time ?point|follow[ _-]?up|assessment|event)[ _.#-]*\d+"
_NUMBER = r"\d+(?:,\d+)?"  # in a column's name a point may also part the test from the visit
_MARKED = rf"(?:{_UNIT}|{_VISIT}|time ?point|follow[ _-]?up)[ _.]?{_NUMBER}|{_NUMBER}[ _-]?(?:{_UNIT})"
_COUNTED = rf"{_MARKED}|{_NUMBER}"
_LABEL = "|".join((_COUNTED, *_IN_ORDER))
_NAME_PATTERNS = (
    rf"(?P<stem>.+?)[ _.-]+\(?(?P<label>{_LABEL})\)?",
    rf"(?P<label>(?=[a-z])(?:{_LABEL}))[ _.-]+(?P<stem>.+)",
    rf"(?P<stem>.*[^\d_. -])(?<!\d,)(?P<label>{_NUMBER})",
    rf"(?P<stem>)(?P<label>{_LABEL})",
)
# Cohorts' own schemes, which the patterns above would misread. What stands round the label is the stem.
_SCHEMES = (
    r"(?P<before>(?:[fnx][._]?)?\d{2,})[-._](?P<label>\d)(?:[._]0|(?P<after>[._]\d+))",  # UK Biobank: f.20016.2.0
    r"(?P<before>p\d+)_i(?P<label>\d)(?P<after>_a\d+)?",  # and p20016_i2
    r"(?P<before>[rsh])(?P<label>\d\d?)(?P<after>[a-z]{2}.*)",  # HRS and its sister studies: r3cogtot
)
# For names that have found no family otherwise: w2mmse, mmse_bl_total, cog3tot.
_INSIDE = (
    rf"(?P<before>)(?P<label>(?:{_UNIT}|{_VISIT})\d+)(?P<after>[a-z]{{2}}.*)",
    rf"(?P<before>.+?)[ _.-]+\(?(?P<label>{'|'.join((_MARKED, *_IN_ORDER))})\)?(?P<after>[ _.-].+)",
    r"(?P<before>\D*?)[ _.-]?(?P<label>\d\d?)(?P<after>[ _.-]?[a-z]{2}.*)",
)
# Names may not hold a point, so 0.5 is written 0_5 or 0p5. But 6_12 is more likely a span, or two counts.
_SPELLED_POINT = re.compile(r"(?i)(?<=(?<!\d)0)[_p](?=\d)|(?<=\d)[_p](?=[27]?5(?!\d))")


@dataclass(frozen=True)
class Schedule:
    """A proposed time for each label. Without a unit, the times only count the visits."""

    times: dict[str, float | None]
    unit: str | None


def schedule_of(labels: Sequence[str]) -> Schedule | None:
    """None if the labels say too little. A label that cannot be placed among timed ones gets no time."""
    texts = {label: re.sub(r"_arm_\d+\w?$", "", label.strip().lower()) for label in labels}
    texts = {label: _with_points(text) for label, text in texts.items()}
    starts = {label for label, text in texts.items() if re.fullmatch(rf"(?:{_START})(?:[ _]visit)?", text)}
    timed = {label: found for label, text in texts.items() if (found := _amount_and_unit(text))}
    if timed and len(timed) + len(starts) >= len(labels) / 2:
        unit = min(Counter(unit for _, unit in timed.values()).items(), key=lambda pair: (-pair[1], pair[0]))[0]
        times = {label: round(amount * DAYS_IN[own] / DAYS_IN[unit], 6) for label, (amount, own) in timed.items()}
        starts |= {label for label in labels if re.fullmatch(rf"{_VISIT_NUMBER}[\W_]+(?:{_START})\)?", texts[label])}
        return _sorted({label: 0.0 if label in starts else times.get(label) for label in labels}, unit)
    counts = {label: re.fullmatch(rf"(\D*)({_AMOUNT})(\D*)", texts[label]) for label in labels if label not in starts}
    if all(counts.values()) and len({(match[1], match[3]) for match in counts.values() if match}) == 1:
        return _sorted({label: _amount(m[2]) if (m := counts.get(label)) else 0.0 for label in labels}, None)
    places = {label: at for label in labels for at, words in enumerate(_IN_ORDER) if re.fullmatch(words, texts[label])}
    if len(places) == len(labels):
        return _sorted({label: float(sorted(set(places.values())).index(at)) for label, at in places.items()}, None)
    return None


def _with_points(text: str) -> str:
    """`m0_5` as `m0.5`. In `visit_2_5_months` the first number counts the visits."""
    return text if re.search(rf"{_VISIT_NUMBER}(?<!\D0)_\d+[ _-]?(?:{_UNIT})", text) else _SPELLED_POINT.sub(".", text)


def _amount_and_unit(text: str) -> tuple[float, str] | None:
    text = re.sub(rf"{_VISIT_NUMBER}(?=[ _-]?(?:{_UNIT})[ _.]?-?\d)", "", text)  # “visit 2 month 6” is not 2 months
    matches = [*_UNIT_FIRST.finditer(text), *_AMOUNT_FIRST.finditer(text)]
    if len(matches) != 1:  # “cycle 2 day 3” is for the user to place
        return None
    if re.match(r"_\d", text[matches[0].end("amount") :]):  # and so is “month 6_12”
        return None
    return _amount(matches[0]["amount"]), _LETTERS[matches[0]["unit"][0]]


def _amount(text: str) -> float:
    return float(text.replace(",", "."))


def _sorted(times: dict[str, float | None], unit: str | None) -> Schedule:
    return Schedule(dict(sorted(times.items(), key=lambda pair: (pair[1] is None, pair[1] or 0, pair[0]))), unit)


def repeated_measures(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """The families of columns that share their visits, as stem, then visit label, to column."""
    families: dict[str, dict[str, str]] = {}
    spelling: dict[str, str] = {}
    names = list(names)
    splits = _label_inside(names, _SCHEMES)
    splits |= _in_families(_stems_and_labels([name for name in names if name not in splits]))
    splits |= _label_inside((name for name in names if name not in splits), _INSIDE)
    for name in filter(splits.__contains__, names):
        stem, label = splits[name]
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


def _stems_and_labels(names: list[str]) -> dict[str, tuple[str, str]]:
    """`mmse_0.5` is visit 0.5 beside `mmse_1`, but `adas13.6` is visit 6 beside `adas13.0`."""
    splits = {name: _split(name, name) for name in names}
    by_stem: dict[str, dict[str, tuple[str, str]]] = {}
    # In `adas13_5` beside `adas13_0`, the underscore is no decimal mark.
    numbered = {split[0] for name, split in splits.items() if split and not _SPELLED_POINT.search(name)}
    for name in names:
        is_whole = (whole := splits[name]) is not None and whole[0] in numbered and whole[0][-1:].isdigit()
        pointed = name if is_whole else _SPELLED_POINT.sub(".", name)
        if split := _split(name, re.sub(r"(?<=\d)\.(?=\d)", ",", pointed)):
            by_stem.setdefault(split[0].lower(), {})[name] = split
    for family in by_stem.values():
        other_stems = [split[0] for name in family if (split := splits[name]) and not split[0][:1].isdigit()]
        if any("." not in label for _, label in family.values()) or len(set(other_stems)) == len(other_stems):
            splits.update(family)
    return {name: split for name, split in splits.items() if split}


def _label_inside(names: Iterable[str], patterns: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The stem and label of each name that fits one of the patterns, and shares its stem with another."""
    splits = {}
    for name in names:
        if match := next(filter(None, (re.fullmatch(pattern, name, re.I) for pattern in patterns)), None):
            stem = (match["before"] + (match["after"] or "")).strip(" _.-")
            splits[name] = stem, _plain_label(match["label"])
    return _in_families(splits)


def _in_families(splits: dict[str, tuple[str, str]]) -> dict[str, tuple[str, str]]:
    sizes = Counter(stem.lower() for stem, _ in splits.values())
    return {name: split for name, split in splits.items() if sizes[split[0].lower()] > 1}


def _split(name: str, marked: str) -> tuple[str, str] | None:
    """The stem and the visit's label. `marked` is the name with a comma for each point that is a decimal mark."""
    match = next(filter(None, (re.fullmatch(pattern, marked, re.I) for pattern in _NAME_PATTERNS)), None)
    if match is None:
        return None
    stem, label = name[slice(*match.span("stem"))], match["label"]
    if len(stem) > 1 and re.fullmatch(_UNIT, stem.lower()) and guess_unit(stem):  # week0, week4
        stem, label = "", marked
    return stem, _plain_label(label)


def _plain_label(label: str) -> str:
    return re.sub(r"(?<![\d,])0+(?=\d)", "", label.lower()).replace(",", ".")
