"""Files whose columns have types already: SPSS, Stata, SAS and Parquet."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
from pandas.api import types
from pyarrow import parquet

from llt_core.data.metadata.store import Facts
from llt_core.data.reading import limits
from llt_core.data.reading.cells import as_seen
from llt_core.data.reading.declared_dates import declared_times
from llt_core.data.reading.formats import damaged
from llt_core.data.reading.layout import distinct_names
from llt_core.data.reading.options import Options
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, quoted, written

_READERS: dict[str, tuple[str, Any]] = {
    "sav": ("SPSS", pyreadstat.read_sav),
    "por": ("SPSS portable", pyreadstat.read_por),
    "dta": ("Stata", pyreadstat.read_dta),
    "sas7bdat": ("SAS", pyreadstat.read_sas7bdat),
    "xpt": ("SAS transport", pyreadstat.read_xport),
}
_XPT_RECORD = 80


def read_labelled(data: bytes, options: Options, facts: Facts) -> pd.DataFrame:
    kind = facts.detected["format"]
    program = _READERS[kind][0].split()[0]
    table, meta = _read(data, kind, options.encoding)
    facts.detected["encoding"] = None if kind == "por" else options.encoding or meta.file_encoding
    columns = {}
    for name, (stored, column) in zip(distinct_names(table.columns, facts), table.items(), strict=True):
        if label := meta.column_names_to_labels.get(stored):
            facts.labels[name] = label
        labels, letters = meta.variable_value_labels.get(stored, {}), meta.missing_user_values.get(stored, [])
        column = column.rename(name)
        missing = column.isin(letters)
        for span in meta.missing_ranges.get(stored, []):
            missing |= column == span["lo"] if span["lo"] == span["hi"] else column.between(span["lo"], span["hi"])
        # Stata's .a has no number to keep, but among groups its label can be one more group.
        keep = options.keep_missing_codes and (not letters or _all_labelled(column, labels))
        if missing.any():
            codes = listed(sorted(map(written, column[missing].unique())))
            count, kept = counted(int(missing.sum()), "value"), ", kept as real on request" if keep else ""
            facts.note(name, f"{quoted(name)} has {count} that the file declares missing (coded {codes}){kept}.")
        if not (keep and letters):
            column = _plain(column if keep else column.mask(missing))
        if (times := declared_times(column, program, meta.original_variable_types.get(stored))) is not None:
            columns[name] = times
            continue
        if meta.readstat_variable_types[stored] == "float" and column.dtype.kind == "f":
            column = _as_typed(column)
        columns[name] = _with_labels(column, labels, options.label_order, facts)
    return pd.DataFrame(columns, copy=False)


def checked_parquet(data: bytes) -> pa.Table:
    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        limits.check_shape(meta.num_rows, meta.num_columns)
        limits.check("bytes when unpacked", sum(meta.row_group(g).total_byte_size for g in range(meta.num_row_groups)))
        return file.read()
    except (pa.ArrowException, OSError) as error:
        raise damaged("Parquet") from error


def read_parquet(data: bytes, options: Options, facts: Facts) -> pd.DataFrame:
    cells = checked_parquet(data)
    kept = [at for at, name in enumerate(cells.column_names) if not name.startswith("__index_level_")]
    names = distinct_names([cells.column_names[at] for at in kept], facts)
    columns = {name: _from_arrow(name, cells.column(at)) for name, at in zip(names, kept, strict=True)}
    return pd.DataFrame(columns, copy=False)


def _from_arrow(name: str, column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_nested(column.type):
        raise InputError(f"{quoted(name)} holds lists or records, not single values; save the table without it.")
    if pa.types.is_decimal(column.type) or (pa.types.is_integer(column.type) and column.null_count):
        column = column.cast(pa.string())  # as text, long identifiers keep their digits
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    try:
        if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind):
            column = column.cast(pa.large_binary()).cast(pa.large_string())  # some programs store text as bytes
        values = _plain(column.to_pandas(date_as_object=False))
    except (pa.ArrowInvalid, UnicodeError) as error:
        raise InputError(
            f"{quoted(name)} holds binary data, not text, numbers or dates; save the table without it."
        ) from error
    return _as_typed(values) if values.dtype == np.float32 else values


def _as_typed(column: pd.Series) -> pd.Series:
    """Single precision as the shortest decimal that it stands for: 2.2, and not 2.2000000477."""
    shortest = pa.array(column.to_numpy(np.float32)).cast(pa.string()).cast(pa.float64()).to_numpy()
    return column.astype(np.float64).where(column % 1 == 0, shortest)


def _read(data: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """The cells, with dates and durations left as plain counts, and pyreadstat's metadata."""
    program, reader = _READERS[kind]
    if kind == "xpt" and len(data) % _XPT_RECORD:
        raise damaged(program)
    # pyreadstat knows few date formats, stops at one wild date, and makes midnight of 24 hours.
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if kind != "por":
        settings |= {"encoding": encoding} | ({} if kind == "xpt" else {"user_missing": True})
    try:
        _, meta = reader(io.BytesIO(data), metadataonly=True, **settings)
        limits.check_shape(meta.number_rows or 0, meta.number_columns)
        # Some files do not state how many rows they have; one more than is allowed shows that they have too many.
        most = min(limits.LIMITS["rows"], limits.LIMITS["cells"] // max(1, meta.number_columns)) + 1
        table, meta = reader(io.BytesIO(data), row_limit=0 if meta.number_rows else most, **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise InputError(
                f"The {program} file's text cannot be decoded; choose an encoding, such as cp1252."
            ) from error
        raise damaged(program) from error
    limits.check_shape(*table.shape)
    if kind == "xpt":  # it does not state its length, but only spaces or another table may follow its last row
        size_of_rows = len(table) * sum(meta.variable_storage_width.values())
        end = data.find(b"HEADER RECORD*******OBS") + _XPT_RECORD + size_of_rows
        if data[end : end + -end % _XPT_RECORD].strip():
            raise damaged(program)
    return table, meta


def _plain(column: pd.Series) -> pd.Series:
    """The column in one of the few types that the rest of the package expects."""
    if types.is_bool_dtype(column) or not (column.dtype == object or types.is_string_dtype(column.dtype)):
        return column
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty"):
        return column.astype(np.float64)
    text = column.astype("str").str.strip()
    return text.mask(text == "")


def _all_labelled(column: pd.Series, labels: Mapping[Any, str]) -> bool:
    return bool(labels and column.count() and column.dropna().isin(list(labels)).all())


def _with_labels(column: pd.Series, labels: Mapping[Any, str], order: str | None, facts: Facts) -> pd.Series:
    """Groups if every value has a label. A score with a label on one value stays a score."""
    if not labels:
        return column
    labels = {code: as_seen(label) or written(code) for code, label in labels.items()}
    shared = pd.Series(list(labels.values())).value_counts()
    labels = {code: label if shared[label] == 1 else f"{label} ({written(code)})" for code, label in labels.items()}
    facts.value_labels[str(column.name)] = {label: code for code, label in labels.items() if not isinstance(code, str)}
    if not _all_labelled(column, labels):
        return column
    codes = sorted(column.dropna().unique(), key=lambda code: (isinstance(code, str), code))
    groups = [labels[code] for code in codes]
    return column.map(labels).astype(pd.CategoricalDtype(groups if order == "codes" else sorted(groups)))
