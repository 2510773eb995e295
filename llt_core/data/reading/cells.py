"""What must be taken out of text before it is compared: characters that cannot be seen, and spreadsheet errors."""

import re
import unicodedata

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from llt_core.data.metadata.store import Facts
from llt_core.wording.basics import listed, quoted

# Soft hyphens, zero-width spaces, marks of direction and byte-order marks.
_INVISIBLE = re.compile("[\u00ad\u034f\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
# Joiners are part of the spelling inside Persian and Indic words, and so are kept there.
_STRAY_JOINERS = re.compile("(?<![\u0600-\U0010ffff])[\u200c\u200d]+|[\u200c\u200d]+$")
_OTHER_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f]")
# Excel translates its errors (#WERT!, #¡DIV/0!, #ЗНАЧ!). A column too narrow for its number shows ####.
_ERROR = r"^(#[¡¿]?\p{Lu}[\p{Lu}/0_. ]+[!?]|#(N/[ABDV]|NV|Н/Д|GETTING_DATA|FMT)|#{3,}|(Err|Fehler) ?: ?[57]\d\d)$"


def as_seen(text: str) -> str:
    """One spelling for all texts that look the same: accents composed, spaces plain, and nothing invisible."""
    visible = _STRAY_JOINERS.sub("", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", _OTHER_SPACES.sub(" ", visible)).strip()


def visible_text(column: pd.Series, facts: Facts) -> pd.Series:
    """The column with each cell `as_seen`. Where that joins labels, a note says so."""
    distinct = pc.unique(pa.array(column)).drop_null()
    foreign = distinct.filter(pc.invert(pc.string_is_ascii(distinct))).to_pylist()
    changed = {cell: seen for cell in foreign if (seen := as_seen(cell)) != cell}
    if not changed:
        return column
    spellings = pd.Series(distinct, dtype="str")
    seen = spellings.map(changed).fillna(spellings)
    if joined := list(seen[seen.duplicated() & (seen != "")].unique()):
        facts.note(
            str(column.name),
            f"{quoted(column.name)} has {listed(map(quoted, joined), most=4)} in spellings that look the same but "
            "differ in invisible characters or in how accents are stored; they count as one.",
        )
    column = column.map(changed).fillna(column).astype("str")
    return column.mask(column == "")


def spreadsheet_errors(column: pd.Series) -> pd.Series:
    """The cells that hold an error, such as #DIV/0! or Err:502, in place of a value."""
    distinct = pc.unique(pa.array(column))
    errors = distinct.filter(pc.match_substring_regex(distinct, _ERROR)).to_pylist()
    return column[column.isin(errors)] if errors else column.iloc[:0]
