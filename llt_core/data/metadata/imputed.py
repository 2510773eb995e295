"""Scores that the table itself marks as carried forward or otherwise imputed."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from llt_core.arrays import Ints
from llt_core.data.metadata.cells import coded
from llt_core.data.metadata.names import names_date, words_of
from llt_core.wording.basics import counted, listed, quoted, written

_METHOD = (
    r"(?<![a-z])[lbw]ocf|imput|carr(?:y|ied).?(?:forward|fwd)|(?:inter|extra)polat|fortgeschrieben"
    r"|^(?:is |was |score )?(?:carried|filled)(?:.?in|.?over)?$"
)
_HINT = re.compile("ocf|imput|carr|polat|filled|fortg")  # far quicker to search for
_FLAG_NAME = re.compile(rf"{_METHOD}|(?<![a-z])imp.?(?:fl|flag|ind|type|method)(?![a-z])|fl(?:ag)?.?imp$")
_MEASURED = re.compile(r"(?:not|non?|un)(?![a-z])|(?:un|non)imp|observ|measur|origin|actual|real|raw|oc$")
_YES = frozenset({"1", "y", "yes", "true", "t", "x", "ja", "oui"})
_NO = frozenset({"0", "n", "no", "false", "f", "none", "nein", "na", "n/a", ".", "-", ""})
_MOST_CODES = 8
# Where a name does not say that a column is a flag, a sample of its text may. Which columns are searched:
_LEADING_TEXT = 12
_MAY_FLAG = re.compile(r"(?i)type|typ$|flag|fl$|method|source|origin|status|note|comment|remark|deriv|visit|qual")
_SAMPLED_ROWS = 1000


@dataclass(frozen=True)
class Imputed:
    """`column` holds one of `codes` beside each of `count` scores that were not measured."""

    column: str
    codes: tuple[str, ...]
    outcome: str
    count: int

    @property
    def finding(self) -> str:
        return (
            f"{quoted(self.column)} marks {counted(self.count, 'score')} in {quoted(self.outcome)} as carried forward "
            f"or otherwise filled in ({listed(map(quoted, self.codes), most=3)})"
        )

    @property
    def warning(self) -> str:
        """The finding, what it does to a fit, and the remedy."""
        return f"{self.finding}; they count as measured, which distorts change and noise, so leave those rows out."


def imputed_in(table: pd.DataFrame, rows: Ints, subjects: Ints, outcome: str) -> list[Imputed]:
    """The columns that flag imputed scores among `rows`, which are positions in the table, sorted by `subjects`."""
    kinds = dict(zip(table.columns.tolist(), (dtype.kind for dtype in table.dtypes.tolist()), strict=True))
    texts = [name for name, kind in kinds.items() if kind == "O"]
    searched = {name for at, name in enumerate(texts) if at < _LEADING_TEXT or _MAY_FLAG.search(name)}
    sample = rows if len(rows) <= _SAMPLED_ROWS else np.sort(np.random.default_rng(0).choice(rows, _SAMPLED_ROWS))
    found, seen = [], np.zeros(len(rows), dtype=bool)
    for name in kinds:
        sort = _sort_of_flag(name, outcome)
        hinted = not sort and name in searched and _HINT.search(str(coded(table[name], sample)[1]).lower())
        if name == outcome or not (sort or hinted):
            continue
        codes, values = coded(table[name], rows)
        if (sort and len(values) > _MOST_CODES) or _is_about_another(name, outcome, list(kinds)):
            continue
        labels = [written(value) for value in values]
        changes = ((np.diff(codes) != 0) & (np.diff(subjects) == 0)).any()
        marks = _marks([label.strip().lower() for label in labels], sort, bool((codes < 0).any()), changes)
        marked = np.append(marks, False).astype(bool)[codes]
        if (marked & ~seen).any() and not marked.all():  # on every row, it is the name of an analysis
            seen |= marked
            found.append(Imputed(name, tuple(sorted(np.compress(marks, labels).tolist())), outcome, int(marked.sum())))
    return found


@lru_cache(maxsize=20_000)  # every fit asks about every column
def _sort_of_flag(name: str, outcome: str) -> str | None:
    """Whether the name says "imputed", says "measured", or is "unsure": DTYPE may also be a type of dementia."""
    words = words_of(name)
    if _FLAG_NAME.search(" ".join(words)):
        return "imputed"
    if "dtype" in words or ("imp" in words and set(words) == {"imp", *words_of(outcome)}):
        return "unsure"
    return "measured" if words[-1:] in (["observed"], ["measured"]) and words[:-1] in ([], ["is"], ["was"]) else None


def _is_about_another(flag: str, outcome: str, columns: list[str]) -> bool:
    """Such as `income_imputed` beside `income`."""
    words = set(words_of(flag))
    named = {name for name in columns if words_of(name) and set(words_of(name)) < words}
    return names_date(flag) or (outcome not in named and any(not _sort_of_flag(name, outcome) for name in named))


def _marks(labels: list[str], sort: str | None, has_blanks: bool, changes: bool) -> list[bool]:
    """Which labels mean imputed. `changes` is whether the flag differs within any subject."""
    if sort == "measured":
        return [changes and label in _NO and set(labels) <= _YES | _NO for label in labels]
    measured = [label in _NO or bool(_MEASURED.match(label)) or "date" in words_of(label) for label in labels]
    # Where a flag has a way to say no, its other codes are methods, whatever they are called.
    trusted = (sort == "imputed" or (sort == "unsure" and changes)) and (has_blanks or any(measured))
    if all(re.fullmatch(r"-?[\d.]+", label) for label in labels) and not set(labels) <= set("0123"):
        trusted = False  # the imputed scores themselves
    return [not no and (trusted or bool(re.search(_METHOD, label))) for label, no in zip(labels, measured, strict=True)]
