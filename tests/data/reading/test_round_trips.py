"""A simulated table, written in any supported dialect, reads back the same."""

import csv

import numpy as np
import pandas as pd
import pytest

from llt_core.data.reading import AmbiguousError
from tests.support.files import read, saved

WORDS = ["None", "NA", "Genève", "mild, stable", 'said "no"', "a;b", "two words", "Ångström", "x|y", "True"]


def simulated(rng):
    rows = int(rng.integers(4, 30))
    score = rng.normal(0, 10.0 ** rng.integers(-1, 5), rows).round(rng.integers(1, 5))
    score[1:][rng.random(rows - 1) < 0.2] = np.nan
    score[0] = 0.5
    dates = np.datetime64("1995-01-01", "us") + rng.integers(0, 11_000, rows) * np.timedelta64(1, "D")
    dates[rng.integers(rows)] = np.datetime64("2020-02-13")
    columns = {
        "id": ["007", *(f"{number:0{rng.integers(1, 4)}d}" for number in rng.integers(1, 99, rows - 1))],
        "seen": dates,
        "score": score,
        "errors": rng.integers(-5, 3000, rows),
        "remark": [*rng.choice(WORDS, rows - 1), "well"],
    }
    return pd.DataFrame(columns)[list(rng.permutation(list(columns)))]


def as_text(table, rng):
    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    separator = any_of(",", ";", "\t", "|", " ")
    text = table.to_csv(
        index=False,
        sep=separator,
        decimal=any_of(".", ","),
        na_rep=any_of("NA", ".", "n/a", "#N/A", *([] if separator == " " else [""])),
        quoting=any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=(end := any_of("\n", "\r\n", "\r")),
        date_format=any_of("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%d %H:%M:%S"),
    )
    above = any_of("", "", f"Export{end}{end}", f"sep={separator}{end}")
    return (above + text + any_of("", end)).encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))


@pytest.mark.parametrize("seed", range(40))
def test_delimited_text(seed):
    rng = np.random.default_rng(seed)
    table = simulated(rng)
    pd.testing.assert_frame_equal(read(as_text(table, rng)), table, check_exact=True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods", "sav", "dta", "xpt", "parquet"])
def test_other_formats(kind, seed, tmp_path):
    table = simulated(np.random.default_rng(seed))
    pd.testing.assert_frame_equal(read(saved(table, kind, tmp_path), name="wrong.csv"), table, rtol=1e-14)


@pytest.mark.parametrize("seed", range(15))
def test_without_a_telling_value_a_file_is_read_rightly_or_asked_about(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": [1, 2], "score": rng.uniform(0, 20, 2).round(3)})
    separator, decimal = rng.choice([",", ";", "\t"]), rng.choice([".", ","])
    text = table.to_csv(index=False, sep=separator, decimal=decimal)
    try:
        found = read(text)
    except AmbiguousError:
        found = read(text, decimal=decimal)
    pd.testing.assert_frame_equal(found, table, check_exact=True)
