"""From bytes in any usual encoding to UTF-8."""

import codecs
import re

import charset_normalizer

from llt_core.data.metadata.store import Facts
from llt_core.data.reading.formats import SAVE_AS, damaged
from llt_core.data.values import AmbiguousError
from llt_core.errors import InputError
from llt_core.wording.basics import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp932": "Japanese",
    "gb18030": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp949": "Korean",
    "mac_roman": "Old Macintosh",
    "cp850": "MS-DOS",
}
ENCODINGS = {"utf-8": "UTF-8", "utf-16": "UTF-16", **{key: f"{name} ({key})" for key, name in _LEGACY.items()}}
_WESTERN = re.compile("[\x00-\x7fÀ-ÿœŒ€£°µ±²³½«»‘’“”–—…·´§®ºª¿¡\u00a0]*")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SAMPLE = 65536


def as_utf8(data: bytes, encoding: str | None, facts: Facts) -> bytes:
    encoding = encoding or _marked(data)
    if encoding is None and _NOT_TEXT.search(data[:_SAMPLE]):
        raise InputError(f"The file is not a table in a format that can be read; {SAVE_AS}.")
    encoding = encoding or ("utf-8" if _is_utf8(data) else _guessed(data, facts))
    try:
        text = data if encoding == "utf-8" and data.isascii() else data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"{quoted(encoding)} is not a known encoding; try utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(f"The file is damaged, or is not {encoding} text; choose another encoding.") from None
    if b"\0" in text:
        raise InputError(f"The file is damaged, or is not {encoding} text; save it again or choose another encoding.")
    facts.detected["encoding"] = encoding
    if codecs.BOM_UTF8[:1] in text:  # files that were joined end to end have a mark each
        text = text.replace(codecs.BOM_UTF8, b"")
    return text.removesuffix(b"\x1a")


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark states, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError as error:
        if error.reason == "unexpected end of data" and not data[: error.start].isascii():
            raise damaged("text") from None
        return False


def _guessed(data: bytes, facts: Facts) -> str:
    """A code page changes only how words are spelled, so a guess is made and shown."""
    start = max(0, data.rfind(b"\n", 0, re.search(rb"[\x80-\xff]|$", data).start()))  # type: ignore[union-attr]
    words = re.findall(rb"[\x40-\xff]+", data[start : start + 16 * _SAMPLE])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    western = sample.decode("cp1252", errors="replace")
    # Detectors do badly on a few accents, which is what most of these files have.
    if _WESTERN.fullmatch(western) and not re.search("[^\x00-\x7f]{4}", western):
        encoding = "cp1252"
    elif best := charset_normalizer.from_bytes(sample, cp_isolation=list(_LEGACY)).best():
        encoding = best.encoding
    else:
        shown = {key: f"{label}: {sample[:30].decode(key, errors='replace')}" for key, label in _LEGACY.items()}
        raise AmbiguousError("The file's encoding is unclear; choose one (option encoding).", "encoding", shown)
    example = quoted(sample.decode(encoding, errors="replace"))
    facts.file_notes.append(f"The encoding was guessed to be {encoding}; choose another if {example} looks wrong.")
    return encoding
