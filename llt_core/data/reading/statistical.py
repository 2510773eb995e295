"""Files whose columns have types already: SPSS, Stata, SAS and Parquet."""

import datetime
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
from pandas.api import types
from pyarrow import parquet

from llt_core.data.metadata.store import Facts
from llt_core.data.reading import limits
from llt_core.data.reading.formats import damaged
from llt_core.data.reading.layout import distinct_names
from llt_core.data.reading.options import Options
from llt_core.errors import InputError
from llt_core.wording import counted, listed, quoted, written

_READERS: dict[str, tuple[str, Any]] = {
    "sav": ("SPSS", pyreadstat.read_sav),
    "dta": ("Stata", pyreadstat.read_dta),
    "sas7bdat": ("SAS", pyreadstat.read_sas7bdat),
    "xpt": ("SAS transport", pyreadstat.read_xport),
}
_XPT_RECORD = 80


def read_labelled(data: bytes, options: Options, facts: Facts) -> pd.DataFrame:
    kind = facts.detected["format"]
    table, meta, durations = _read(data, kind, options.encoding)
    facts.detected["encoding"] = options.encoding or meta.file_encoding
    facts.labels = {name: label for name, label in meta.column_names_to_labels.items() if label}
    columns = {}
    for name, column in table.items():
        missing = _declared_missing(column, meta.missing_ranges.get(name, []), meta.missing_user_values.get(name, []))
        if missing.any():
            codes = listed(sorted(map(written, column[missing].unique())))
            count = counted(int(missing.sum()), "value")
            facts.note(name, f"{quoted(name)} has {count} that the file declares missing (coded {codes}).")
        column = _plain(column.mask(missing))
        if name in durations:
            column = _as_durations(column, per_second=1000 if kind == "dta" else 1)
        elif meta.readstat_variable_types[name] == "float" and column.dtype.kind == "f":
            column = _as_typed(column)
        columns[name] = _with_labels(column, meta.variable_value_labels.get(name, {}), facts)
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
    try:
        if _is_binary(column.type.value_type if pa.types.is_dictionary(column.type) else column.type):
            column = column.cast(pa.large_binary()).cast(pa.large_string())  # some programs store text as bytes
        values = _plain(column.to_pandas())
    except (pa.ArrowInvalid, UnicodeError) as error:
        raise InputError(
            f"{quoted(name)} holds binary data, not text, numbers or dates; save the table without it."
        ) from error
    return _as_typed(values) if values.dtype == np.float32 else values


def _is_binary(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def _as_typed(column: pd.Series) -> pd.Series:
    """Single precision as the shortest decimal that it stands for: 2.2, and not 2.2000000477."""
    shortest = pa.array(column.to_numpy(np.float32)).cast(pa.string()).cast(pa.float64()).to_numpy()
    return column.astype(np.float64).where(column % 1 == 0, shortest)


def _as_durations(counts: pd.Series, per_second: int) -> pd.Series:
    microseconds = (counts.to_numpy(np.float64) * (1e6 / per_second)).round()
    return pd.Series(microseconds.astype("timedelta64[us]"), counts.index, name=counts.name)


def _read(data: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any, list[str]]:
    """The cells, pyreadstat's metadata, and the names of the durations, which are left as plain counts."""
    program, reader = _READERS[kind]
    if kind == "xpt" and len(data) % _XPT_RECORD:
        raise damaged(program)
    settings: dict[str, Any] = {"encoding": encoding} | ({} if kind == "xpt" else {"user_missing": True})
    try:
        _, meta = reader(io.BytesIO(data), metadataonly=True, **settings)
        limits.check_shape(meta.number_rows or 0, meta.number_columns)
        # Some files do not state how many rows they have; one more than is allowed shows that they have too many.
        most = min(limits.LIMITS["rows"], limits.LIMITS["cells"] // max(1, meta.number_columns)) + 1
        table, meta = reader(io.BytesIO(data), row_limit=0 if meta.number_rows else most, **settings)
        if durations := [name for name in table.columns if _holds_clock_times(table[name])]:
            settings |= {"usecols": durations, "disable_datetime_conversion": True, "row_limit": len(table)}
            counts, counts_meta = reader(io.BytesIO(data), **settings)
            table[durations] = counts[durations]
            meta.missing_ranges |= counts_meta.missing_ranges
            meta.variable_value_labels |= counts_meta.variable_value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise InputError(
                f"The {program} file's text cannot be decoded; choose an encoding, such as cp1252."
            ) from error
        raise damaged(program) from error
    limits.check_shape(*table.shape)
    if kind == "xpt" and _ends_inside_a_row(data, len(table) * sum(meta.variable_storage_width.values())):
        raise damaged(program)
    return table, meta, durations


def _holds_clock_times(column: pd.Series) -> bool:
    """pyreadstat makes a time of day of each duration, so that 0, 24 and 48 hours all become midnight."""
    if column.dtype != object:
        return False
    return isinstance(next((cell for cell in column.dropna() if not isinstance(cell, str)), None), datetime.time)


def _ends_inside_a_row(data: bytes, size_of_rows: int) -> bool:
    """A transport file does not state its length, but only spaces or another table may follow its last row."""
    end = data.find(b"HEADER RECORD*******OBS") + _XPT_RECORD + size_of_rows
    return bool(data[end : end + -end % _XPT_RECORD].strip())


def _declared_missing(column: pd.Series, ranges: Sequence[Mapping[str, Any]], letters: Sequence[str]) -> pd.Series:
    missing = column.isin(letters)
    for span in ranges:
        missing |= column == span["lo"] if span["lo"] == span["hi"] else column.between(span["lo"], span["hi"])
    return missing


def _plain(column: pd.Series) -> pd.Series:
    """The column in one of the few types that the rest of the package expects."""
    if types.is_bool_dtype(column) or not (column.dtype == object or types.is_string_dtype(column.dtype)):
        return column
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty"):
        return column.astype(np.float64)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column).dt.as_unit("us")
    text = column.astype("str").str.strip()
    return text.mask(text == "")


def _with_labels(column: pd.Series, labels: Mapping[Any, str], facts: Facts) -> pd.Series:
    """Groups if every value has a label. A score with a label on one value stays a score."""
    if not labels:
        return column
    shared = pd.Series(list(labels.values())).value_counts()
    labels = {code: label if shared[label] == 1 else f"{label} ({written(code)})" for code, label in labels.items()}
    facts.value_labels[str(column.name)] = {label: code for code, label in labels.items() if not isinstance(code, str)}
    if column.count() and column.dropna().isin(list(labels)).all():
        return column.map(labels).astype("str").astype("category")
    return column
