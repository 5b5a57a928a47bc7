"""Tables on their way in and out. Numbers go in as arrays, and text as indices of its distinct values."""

from __future__ import annotations

import csv
import importlib.util
import io
import math
from array import array
from collections.abc import Collection, Mapping
from typing import Any, Optional

Column = tuple[Optional[str], memoryview, tuple[str, ...]]  # a name, and numbers or else indices of the labels
Input = tuple[str, bytes, int, tuple[Column, ...]]  # a name, and a file's bytes or else so many rows of columns
HAS_PANDAS = importlib.util.find_spec("pandas") is not None


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or bool(cell != cell)


def _numbers(cells: Any) -> memoryview:
    """From a NumPy array, which is copied only if it has to be."""
    cells = cells.astype("d", copy=False)
    cells = cells.filled(math.nan) if hasattr(cells, "filled") else cells
    return memoryview(cells if cells.flags.aligned and cells.strides[0] > 0 else cells.copy())


def _column(name: str | None, cells: Any, by_label: bool) -> Column:
    if hasattr(cells, "cat"):
        codes, labels = cells.cat.codes.to_numpy("i"), cells.cat.categories
        is_plain = labels.dtype.kind in "biuf" and labels.is_monotonic_increasing
        if cells.cat.ordered and not by_label and not is_plain:
            return name, _numbers((cells.cat.codes + 1).where(codes >= 0).to_numpy()), ()
        return name, memoryview(codes.copy()), tuple(map(str, labels))
    kind = getattr(getattr(cells, "dtype", None), "kind", "O")
    if kind in "biuf" and not (by_label and kind in "iu"):  # an id may be too long for a double
        return name, _numbers(cells.to_numpy("d", na_value=math.nan) if hasattr(cells, "iloc") else cells), ()
    if hasattr(cells, "factorize"):
        codes, labels = cells.factorize()
        return name, memoryview(codes.astype("i")), tuple(map(str, labels))
    places: dict[str, int] = {}
    codes = array("i", (-1 if _is_missing(cell) else places.setdefault(str(cell), len(places)) for cell in cells))
    return name, memoryview(codes), tuple(places)


def _named_cells(name: str, table: Any) -> list[tuple[str | None, Any]]:
    if hasattr(table, "iloc") and table.ndim == 2:
        columns = [(f"V{j + 1}" if key == j else str(key), table.iloc[:, j]) for j, key in enumerate(table.columns)]
        has_items = name != "data" and table.index.dtype.kind == "O"
        return [*([("item", table.index)] if has_items else []), *columns]
    if isinstance(table, Mapping):
        return [(str(key), cells) for key, cells in table.items()]
    if getattr(table, "ndim", 0) == 2:
        return [(None, table[:, j]) for j in range(table.shape[1])]
    if not isinstance(table, (list, tuple)) or not all(isinstance(row, (list, tuple)) for row in table):
        raise TypeError(f"{name} is not a data frame, a matrix, a dict of columns, a path or bytes")
    if len({len(row) for row in table}) > 1:
        raise ValueError(f"the rows of {name} differ in length")
    return [(None, cells) for cells in zip(*table)]


def table_input(name: str, table: Any, labelled: Collection[str]) -> Input:
    """Ordered categories count from 1, except in the `labelled` columns."""
    columns = tuple(_column(key, cells, key in labelled) for key, cells in _named_cells(name, table))
    return name, b"", len(columns[0][1]) if columns else 0, columns


def frame_of(rows: list[Any]) -> Any:
    """A data frame if pandas is there, and otherwise the rows."""
    return importlib.import_module("pandas").DataFrame(rows) if HAS_PANDAS else rows


def _cell(key: str, text: str) -> Any:
    if key == "id":
        return text
    try:
        return None if text in ("", "NA") else int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        return text


def frame_of_csv(text: bytes) -> Any:
    if HAS_PANDAS:
        pandas = importlib.import_module("pandas")
        return pandas.read_csv(io.BytesIO(text), dtype={"id": str}, keep_default_na=False, na_values=["", "NA"])
    return [{key: _cell(key, cell) for key, cell in row.items()} for row in csv.DictReader(io.StringIO(text.decode()))]
