"""Which kind of file some bytes are. The extension is never consulted: exports often carry the wrong one."""

import io
import re
import zipfile
import zlib

from llt_core.data.reading import limits
from llt_core.errors import InputError

SAVE_AS = "save the table as CSV or xlsx"
PROTECTED = "The file is protected by a password; save a copy without one."

FORMATS = {
    "text": "Delimited text",
    "xlsx": "Excel workbook",
    "xls": "Excel 97–2003 workbook",
    "ods": "OpenDocument spreadsheet",
    "sav": "SPSS file",
    "por": "SPSS portable file",
    "dta": "Stata file",
    "sas7bdat": "SAS file",
    "xpt": "SAS transport file",
    "parquet": "Parquet file",
}

_SIGNATURES = {
    rb"\$FL[23]": "sav",
    rb"(?s).{0,160}ASCII SPSS PORT FILE": "por",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]": "dta",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb"PAR1[\x00-\x1f]": "parquet",
}
_OTHER_FILES = {
    rb"%PDF-": f"a PDF document, not a table; {SAVE_AS}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture, not a table; {SAVE_AS}",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": f"a compressed archive or R data; unpack it, or {SAVE_AS}",
    rb"RD[XA][23]\n|SQLite format": f"a workspace or database, not a table; {SAVE_AS}",
    rb"\{\\rtf": f"a text document, not a table; {SAVE_AS}",
}
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_NEVER_A_BOMB = 50_000_000


def format_of(data: bytes) -> str:
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, data):
            return kind
    for signature, refusal in _OTHER_FILES.items():
        if re.match(signature, data):
            raise InputError(f"The file is {refusal}.")
    if data[8:17] == b"ENCRYPTED" or data.startswith(b"PARE\x00"):
        raise InputError(PROTECTED)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(PROTECTED)
        return "xls"
    return _zipped_format(data) if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) else "text"


def damaged(kind: str) -> InputError:
    return InputError(f"The {kind} file is cut off or damaged; copy or save it again.")


def _zipped_format(data: bytes) -> str:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if any(member.flag_bits & 1 or member.filename == "encrypted-package" for member in archive.infolist()):
            raise InputError(PROTECTED)
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check("bytes when unpacked", unpacked)
        if unpacked > _NEVER_A_BOMB:
            limits.check("unpacked bytes for each packed one", unpacked // len(data))
        # A member may understate its size. zipfile stops at the stated size and then finds the checksum wrong.
        if archive.testzip() is not None:
            raise zipfile.BadZipFile
        return _workbook_format(archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, ValueError, EOFError, OSError) as error:
        raise damaged("spreadsheet or zip") from error


def _workbook_format(archive: zipfile.ZipFile) -> str:
    names = set(archive.namelist())
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "xl/workbook.bin" in names:
        raise InputError(f"The file is a binary workbook (xlsb), which cannot be read; {SAVE_AS}.")
    if {"mimetype", "content.xml"} <= names and archive.read("mimetype").startswith(_ODS):
        if b"encryption-data" in (archive.read("META-INF/manifest.xml") if "META-INF/manifest.xml" in names else b""):
            raise InputError(PROTECTED)
        return "ods"
    raise InputError(f"The file is a zip archive or a document, not a table; unpack it, or {SAVE_AS}.")
