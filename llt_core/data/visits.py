"""The clean arrays that models see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from llt_core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows sorted by subject and time; subject i owns rows `starts[i]:starts[i + 1]`.

    A score is `baseline + residual`, where `baseline` is the least squares fit of the terms. Models estimate a
    correction `basis @ γ` to it. The residual is NaN at a visit that is only being forecast.
    """

    starts: Ints  # (subjects + 1,)
    times: Floats  # (rows,)
    baseline: Floats  # (rows,)
    columns: Floats  # (rows, terms + 1): the basis, then the residual

    @property
    def n_rows(self) -> int:
        return len(self.times)

    @property
    def n_subjects(self) -> int:
        return len(self.starts) - 1

    @property
    def basis(self) -> Floats:
        return self.columns[:, :-1]

    @property
    def residual(self) -> Floats:
        return self.columns[:, -1]

    @property
    def first(self) -> Ints:
        return self.starts[:-1]

    @property
    def last(self) -> Ints:
        return self.starts[1:] - 1

    @cached_property
    def owner(self) -> Ints:
        """Each row's subject."""
        return np.repeat(np.arange(self.n_subjects), np.diff(self.starts))

    @cached_property
    def elapsed(self) -> Floats:
        """Time since the subject's first visit."""
        return self.times - self.times[self.first][self.owner]

    @cached_property
    def gaps(self) -> Floats:
        """Time since the row before; 0 at a subject's first visit."""
        return self.since_previous(self.times)

    @cached_property
    def follows(self) -> Ints:
        """The rows that are not their subject's first."""
        return np.delete(np.arange(self.n_rows), self.first)

    @cached_property
    def typical_gap(self) -> float:
        return float(np.median(self.gaps[self.gaps > 0]))

    def since_previous(self, values: Floats) -> Floats:
        change = np.diff(values, prepend=values[:1])
        change[self.first] = 0
        return change

    def within_subjects(self, values: Floats) -> Floats:
        """`values` (rows, k) less each subject's mean."""
        means = np.add.reduceat(values, self.first) / np.diff(self.starts)[:, None]
        return values - means[self.owner]

    def same_time(self) -> tuple[Ints, Ints]:
        """For each row, the first and the last row of its subject at that very time."""
        opens = self.gaps > 0
        opens[self.first] = True
        edges, group = np.append(np.flatnonzero(opens), self.n_rows), np.cumsum(opens) - 1
        return edges[group], edges[group + 1] - 1

    def rows_of(self, subjects: Ints) -> Ints:
        counts = np.diff(self.starts)[subjects]
        return np.arange(counts.sum()) + np.repeat(self.starts[subjects] - starts_of(counts)[:-1], counts)

    def take(self, subjects: Ints) -> "Visits":
        """These subjects, in this order. One may appear many times."""
        rows, counts = self.rows_of(subjects), np.diff(self.starts)[subjects]
        return Visits(starts_of(counts), self.times[rows], self.baseline[rows], self.columns[rows])

    def followed_by(self, later: "Visits") -> "Visits":
        """Each subject's rows, then that subject's rows of `later`."""
        order = np.argsort(np.concatenate([self.owner, later.owner]), kind="stable")
        joined = [
            np.concatenate([getattr(v, name) for v in (self, later)]) for name in ("times", "baseline", "columns")
        ]
        return Visits(self.starts + later.starts, *(values[order] for values in joined))


def starts_of(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def spread_over(count: int, most: int) -> Ints:
    """At most `most` evenly spaced positions out of `count`: a sample that needs no seed."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
