"""A user's fits. Each is filed under the data it was made from, so that none can pass for a fit of other data."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, field

from llt_core.errors import InputError
from llt_core.results.fit import Fit
from llt_core.results.posterior import Posterior
from llt_core.results.recipe import settings_of
from llt_core.wording.basics import quoted
from llt_core.wording.labels import fit_title, outcome_column

MOST_FITS = 40
MOST_BYTES = 1_500_000_000  # of designs and draws, for each user
MOST_EARLIER_COHORTS = 3


@dataclass
class _Entry:
    data: Hashable
    name: str
    fit: Fit
    used: int


@dataclass
class Shelf:
    _entries: list[_Entry] = field(default_factory=list)
    _clock: int = 0

    def of(self, data: Hashable) -> dict[str, Fit]:
        return {entry.name: entry.fit for entry in self._entries if entry.data == data}

    def has_others(self, data: Hashable) -> bool:
        return any(entry.data != data for entry in self._entries)

    def latest(self, data: Hashable, outcome: str | None) -> str | None:
        entries = [entry for entry in self._entries if entry.data == data and outcome_column(entry.fit) == outcome]
        return max(entries, key=lambda entry: entry.used).name if entries else None

    def check_room(self, data: Hashable) -> None:
        """Fits of earlier cohorts make way; those of the present one are never dropped unasked."""
        if sum(_size(entry.fit) for entry in self._entries) > MOST_BYTES:
            self._entries = [entry for entry in self._entries if entry.data == data]
        if len(fits := self.of(data)) >= MOST_FITS or sum(map(_size, fits.values())) > MOST_BYTES:
            raise InputError("There is no room for another fit; save your work, and remove some on the Compare page.")

    def add(self, data: Hashable, fit: Fit, name: str | None = None) -> str:
        """Returns its outcome. A fit that only repeats or extends an earlier one takes its place."""
        present = self.of(data)
        name = name or next((name for name, other in present.items() if _supersedes(fit, other)), None)
        if name in present:
            self._find(data, name).fit = fit
        else:
            titles = (fit_title(fit) + (f" ({copy})" if copy > 1 else "") for copy in itertools.count(1))
            name = name or next(title for title in titles if title not in present)
            self._entries.append(_Entry(data, name, fit, 0))
        outcome = self.bring_forward(data, name)
        self._forget_old_cohorts()
        return outcome

    def bring_forward(self, data: Hashable, name: str) -> str:
        """Returns its outcome."""
        self._clock += 1
        entry = self._find(data, name)
        entry.used = self._clock
        return outcome_column(entry.fit)

    def rename(self, data: Hashable, name: str, new: str) -> None:
        if not new.strip():
            raise InputError("A fit needs a name; type one.")
        if new.strip() in self.of(data).keys() - {name}:
            raise InputError(f"Another fit is already called {quoted(new.strip())}; choose a different name.")
        self._find(data, name).name = new.strip()

    def remove(self, data: Hashable, name: str) -> None:
        self._entries.remove(self._find(data, name))

    def _find(self, data: Hashable, name: str) -> _Entry:
        return next(entry for entry in self._entries if (entry.data, entry.name) == (data, name))

    def _forget_old_cohorts(self) -> None:
        newest_first = dict.fromkeys(entry.data for entry in sorted(self._entries, key=lambda entry: -entry.used))
        kept = list(newest_first)[: 1 + MOST_EARLIER_COHORTS]
        self._entries = [entry for entry in self._entries if entry.data in kept]


def _size(fit: Fit) -> int:
    return 3 * fit.design.visits.columns.nbytes + (
        2 * fit.estimate.run.records.nbytes if isinstance(fit, Posterior) else 0
    )


def _supersedes(fit: Fit, other: Fit) -> bool:
    new, old = settings_of(fit), settings_of(other)
    as_long = new.pop("draws", 0) >= old.pop("draws", 0)
    return as_long and (fit.model, fit.method, new) == (other.model, other.method, old)
