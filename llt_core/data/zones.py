"""Time zones that are written after a time of day, by abbreviation, by place or as an offset."""

import re
import zoneinfo

import pandas as pd

# Hours ahead of UTC. IST is left out, since India, Ireland and Israel all use it.
_ABBREVIATIONS = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "EDT AST", -3: "ADT BRT",
    0: "UTC UT GMT Z WET", 1: "CET MEZ BST WEST WAT", 2: "CEST MESZ EET SAST CAT", 3: "EEST MSK EAT",
    8: "AWST HKT SGT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
}  # fmt: skip
_HOURS = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_OFFSET = r"(?:UTC|GMT)? ?([+-])([0-9]{1,2}):?([0-9]{2})?"
_CLOCK = r"[0-9]:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[AaPp][Mm])?"
_ZONE = r"[A-Z]{3,5}|UT|Z|[A-Z][a-z]+/[A-Za-z_/-]+|(?:UTC|GMT)? ?[+-][0-9]{1,2}:?(?:[0-9]{2})?"
_ZONED = rf"^(.*?{_CLOCK}) ?[\[(]?({_ZONE})[\])]?$"


def split_zones(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The texts without their zones, and the zones of those that have one."""
    timed = text[text.str.contains(":", regex=False)]
    zoned = timed[timed.str.fullmatch(_ZONED)]
    if zoned.empty:
        return text, zoned
    local, zones = (zoned.str.replace(_ZONED, part, regex=True) for part in (r"\1", r"\2"))
    return local.reindex(text.index).fillna(text), zones


def in_utc(times: pd.Series, zones: pd.Series) -> tuple[pd.Series, list[str]]:
    """Local times as UTC, and the zones that are not known, whose times stay as they were written."""
    times, unknown = times.copy(), []
    for zone, rows in zones.groupby(zones).groups.items():
        if zone in _HOURS:
            times[rows] -= pd.Timedelta(hours=_HOURS[zone])
        elif offset := re.fullmatch(_OFFSET, zone):
            ahead = pd.Timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            times[rows] -= ahead if offset[1] == "+" else -ahead
        elif "/" in zone and zone in zoneinfo.available_timezones():
            local = times[rows].dt.tz_localize(zone, ambiguous=False, nonexistent="shift_forward")
            times[rows] = local.dt.tz_convert(None)
        else:
            unknown.append(zone)
    return times, unknown
