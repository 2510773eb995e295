"""Time and memory of `read_table` against `pandas.read_csv`, on clean simulated CSV files of growing size.

    python benchmarks/reading.py [--megabytes 100] [--repeats 3]

Each reading runs in a fresh process, so that peak memory is its own. The exit status is 1 if the largest file takes
more than three times as long as with pandas, or if time or memory grows clearly faster than the file.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from llt_core.data.reading import read_table

MOST_TIMES_PANDAS = 3.0
MOST_GROWTH_PER_MEGABYTE = 1.5
VISITS = 8


def simulated_cohort(subjects: int) -> pd.DataFrame:
    random, rows = np.random.default_rng(1), subjects * VISITS
    days = np.tile(np.arange(VISITS) * 365, subjects) + random.integers(0, 60, rows)
    columns = {
        "id": np.repeat([f"S{number:07d}" for number in range(subjects)], VISITS),
        "visit_date": np.datetime64("2010-01-01") + days,
        "years": (days / 365.25).round(4),
        "sex": np.repeat(random.choice(["female", "male"], subjects), VISITS),
        "education": np.repeat(random.integers(6, 21, subjects), VISITS),
        "mmse": random.integers(10, 31, rows),
    }
    for test in range(6):
        columns[f"test_{test}"] = np.where(random.random(rows) < 0.05, np.nan, random.normal(50, 10, rows).round(2))
    return pd.DataFrame(columns)


def write_file(path: Path, megabytes: float) -> None:
    bytes_per_subject = len(simulated_cohort(1000).to_csv(index=False)) / 1000
    simulated_cohort(round(megabytes * 1e6 / bytes_per_subject)).to_csv(path, index=False)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(reader: Callable[[Path], pd.DataFrame], path: Path) -> tuple[float, float]:
    """Seconds, and megabytes beyond what the imports took."""
    before, start = peak_megabytes(), time.perf_counter()
    reader(path)
    return time.perf_counter() - start, peak_megabytes() - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time read_table against pandas.read_csv.")
    parser.add_argument("--megabytes", type=float, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| File (MB) | read_table (s) | pandas (s) | Ratio | read_table (MB) | pandas (MB) |\n" + "|---" * 6 + "|")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        for share in (0.25, 0.5, 1):
            in_fresh_process(write_file, path, share * options.megabytes)
            ours, theirs = (
                np.median([in_fresh_process(measure, reader, path) for _ in range(options.repeats)], axis=0)
                for reader in (read_table, pd.read_csv)
            )
            size, ratio = path.stat().st_size / 1e6, ours[0] / theirs[0]
            print(f"| {size:.0f} | {ours[0]:.2f} | {theirs[0]:.2f} | {ratio:.2f} | {ours[1]:.0f} | {theirs[1]:.0f} |")
            costs.append(ours / size)
    growth = costs[-1] / costs[0]
    print(f"\nCost per megabyte, largest file over smallest: time {growth[0]:.2f}, memory {growth[1]:.2f}")
    return int(ratio > MOST_TIMES_PANDAS or growth.max() > MOST_GROWTH_PER_MEGABYTE)


if __name__ == "__main__":
    sys.exit(main())
