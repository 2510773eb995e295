"""SPSS, Stata and SAS store a date as a count. Only the column's display format says of what, and since when."""

import re

import numpy as np
import pandas as pd

_ORIGINS = {"SPSS": "1582-10-14", "Stata": "1960-01-01", "SAS": "1960-01-01"}
_STORED_PER_SECOND = {"SPSS": 1, "Stata": 1000, "SAS": 1}
_MONTHS_IN = {"months": 1, "quarters": 3, "half-years": 6}
_FURTHEST = 1e10  # days; a wilder count would overflow, and this one is refused as a date all the same

# The first pattern that fits decides. Calendar years (%ty), and times shown without hours, stay the numbers they are.
_FORMATS = {
    "SPSS": {
        r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": "days in seconds",
        r"(DATETIME|YMDHMS)[\d.]*": "instants",
        r"D?TIME[\d.]*": "durations",
    },
    "Stata": {
        r"%-?t?d.*": "days",
        r"%-?t[cC][Hh]{2}[MmSsAaPp:._ ]*": "durations",
        r"%-?t[cC](?![MmSs:.]+$).*": "instants",
        r"%-?tw.*": "weeks",
        r"%-?tm.*": "months",
        r"%-?tq.*": "quarters",
        r"%-?th.*": "half-years",
    },
    "SAS": {
        r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR"
        r"|YYMON|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|MY|W[DK]X)"
        r"|MINGUO|NENGO)[\d.]*": "days",
        r"(DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT)"
        r"[\d.]*": "instants",
        r"(TIME(AMPM)?|HHMM|TOD|(B|E|IS)8601TM)[\d.]*": "durations",
    },
}


def declared_times(counts: pd.Series, program: str, display: str | None) -> pd.Series | None:
    """The dates or durations that the counts stand for, or None if the format shows plain numbers.

    A week, month or quarter becomes its first day.
    """
    display = (display or "") if program == "Stata" else (display or "").upper()
    counted = next((what for pattern, what in _FORMATS[program].items() if re.fullmatch(pattern, display)), None)
    if counted is None or counts.dtype.kind not in "fiu":
        return None
    values, origin = counts.to_numpy(np.float64), _ORIGINS[program]
    seconds = values / _STORED_PER_SECOND[program]
    whole = np.floor(seconds / 86_400 if counted == "days in seconds" else values).clip(-_FURTHEST, _FURTHEST)
    if counted == "durations":
        times = (seconds * 1e6).round().astype("timedelta64[us]")
    elif counted == "instants":
        milliseconds = (seconds.clip(-86_400 * _FURTHEST, 86_400 * _FURTHEST) * 1000).round()
        times = np.datetime64(origin) + milliseconds.astype("timedelta64[ms]")
    elif counted == "weeks":  # Stata's year has exactly 52, and the first begins on 1 January
        years = np.datetime64(origin, "Y") + (whole // 52).astype("timedelta64[Y]")
        times = years + (whole % 52 * 7).astype("timedelta64[D]")
    elif counted in _MONTHS_IN:
        times = np.datetime64(origin, "M") + (whole * _MONTHS_IN[counted]).astype("timedelta64[M]")
    else:
        times = np.datetime64(origin) + whole.astype("timedelta64[D]")
    return pd.Series(times, counts.index, name=counts.name)
