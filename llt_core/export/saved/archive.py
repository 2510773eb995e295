"""The zip and its parts. Nothing is unpacked to disk, and no part can hold code."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from llt_core.arrays import Floats
from llt_core.data.reading import limits
from llt_core.data.reading.statistical import checked_parquet
from llt_core.errors import InputError

FORMAT, VERSION, MANIFEST = "llt-analysis", 2, "llt.json"
_LARGEST_MANIFEST = 50_000_000


def is_saved_analysis(content: bytes) -> bool:
    """By its first entry, so that a file which is cut off is still refused as what it is."""
    return content.startswith(b"PK\x03\x04") and content[30:].startswith(MANIFEST.encode())


class Packer:
    def __init__(self) -> None:
        self._parts: dict[str, bytes] = {}

    def table(self, table: pd.DataFrame) -> dict[str, Any]:
        plain, groups = table.copy(deep=False), {}
        plain.attrs = {}
        for name, column in table.items():
            if isinstance(column.dtype, pd.CategoricalDtype):  # Parquet keeps the order of groups only if they are text
                groups[name] = {
                    "levels": _typed(column.cat.categories.to_series()).tolist(),
                    "ordered": column.cat.ordered,
                }
                column = column.cat.rename_categories(groups[name]["levels"]).astype(object)
            plain[name] = _typed(column)
        return {"part": self._add("parquet", plain.to_parquet()), "groups": groups, "facts": table.attrs.get("llt")}

    def array(self, array: Floats) -> str:
        np.save(file := io.BytesIO(), array, allow_pickle=False)
        return self._add("npy", file.getvalue())

    def named(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        """Arrays of one shape, by name."""
        return {"names": list(arrays), "part": self.array(np.array(list(arrays.values()), float))}

    def packed(self, manifest: dict[str, Any]) -> bytes:
        text = json.dumps({"format": FORMAT, "version": VERSION, **manifest}, indent=1, default=_plain)
        with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in {MANIFEST: text.encode(), **self._parts}.items():
                archive.writestr(name, content)
        _require_size(
            len(file.getbuffer()), sum(map(len, self._parts.values())), "save fewer fits or draws in one file"
        )
        return file.getvalue()

    def _add(self, extension: str, content: bytes) -> str:
        same = next((name for name, other in self._parts.items() if other == content), None)
        self._parts[name := same or f"{len(self._parts) + 1}.{extension}"] = content
        return name


class Unpacker:
    def __init__(self, content: bytes) -> None:
        self._archive, self._read = zipfile.ZipFile(io.BytesIO(content)), 0
        entries = self._archive.infolist()
        _require_size(
            len(content), sum(entry.file_size for entry in entries), "ask for a copy with fewer fits or draws"
        )
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            raise ValueError("other kinds of compression are unpacked without a bound")
        if self._archive.getinfo(MANIFEST).file_size > _LARGEST_MANIFEST:
            raise ValueError("the manifest is too long")
        self.manifest: dict[str, Any] = json.loads(self._part(MANIFEST))
        if self.manifest["format"] != FORMAT or self.manifest["version"] < 1:
            raise ValueError("another format")
        if self.manifest["version"] > VERSION:
            raise InputError("This analysis was saved by a newer LLT Explorer; update LLT Explorer, and open it again.")

    def table(self, entry: dict[str, Any]) -> pd.DataFrame:
        table = checked_parquet(self._part(entry["part"])).to_pandas()
        for name, groups in entry["groups"].items():
            table[name] = pd.Categorical(table[name], groups["levels"], groups["ordered"])
        table.attrs = {} if entry["facts"] is None else {"llt": json.dumps(json.loads(entry["facts"]))}
        self._count(int(table.memory_usage().sum()))
        return table

    def array(self, name: str) -> Floats:
        return np.load(io.BytesIO(self._part(name)), allow_pickle=False).astype(np.float64, casting="equiv")

    def named(self, entry: dict[str, Any]) -> dict[str, Floats]:
        return dict(zip(map(str, entry["names"]), self.array(entry["part"]), strict=True))

    def _part(self, name: str) -> bytes:
        size = self._archive.getinfo(name).file_size
        self._count(size)
        with self._archive.open(name) as part:
            return part.read(size + 1)  # reading to the end checks the CRC; the bound holds even if the size is false

    def _count(self, size: int) -> None:
        """A manifest could name one large part many times."""
        self._read += size
        _require_size(0, self._read // 2, "ask for a copy with fewer fits or draws")


def _require_size(packed: int, unpacked: int, remedy: str) -> None:
    for size, what in ((packed, "bytes"), (unpacked, "bytes when unpacked")):
        if size > limits.LIMITS[what]:
            raise InputError(f"A saved analysis may have at most {limits.LIMITS[what]:,} {what}; {remedy}.")


def _typed(column: pd.Series) -> pd.Series:
    """A column that mixes text and numbers is kept as text, which is read the same way."""
    if types.is_object_dtype(column) or isinstance(column.dtype, pd.IntervalDtype):
        try:
            if not pa.types.is_nested(pa.array(column.astype(object), from_pandas=True).type):
                return column
        except (pa.ArrowException, OverflowError):
            pass
        return column.astype("str")
    return column


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
