"""CSV files that are safe to open in a spreadsheet."""

import datetime as dt
from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(cell: object) -> object:
    """A cell as it is written. Text that a spreadsheet would compute gets an apostrophe; numbers never do.

    >>> as_text("=1+1"), as_text(" @x"), as_text("Mill"), as_text(-3.5)
    ("'=1+1", "' @x", 'Mill', -3.5)
    """
    if isinstance(cell, bytes | bytearray):
        return cell.hex()
    if isinstance(cell, dt.datetime):
        return cell.isoformat()
    if isinstance(cell, str) and (cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)):
        return f"'{cell}"
    return cell


def csv_text(frame: pd.DataFrame) -> str:
    """RFC 4180 with decimal points and ISO times; the index is left out."""
    cells = frame.set_axis(range(frame.shape[1]), axis="columns")
    for position, column in cells.items():
        if column.dtype.kind not in "biuf":
            cells[position] = _written(column)
    header = [str(as_text(str(name))) for name in frame.columns]
    return cells.to_csv(index=False, header=header, lineterminator="\r\n")


def _written(column: pd.Series) -> pd.Series:
    # Names and times repeat, so a categorical converts each only once.
    repeats = column.dtype != object or pd.api.types.infer_dtype(column) == "string"
    return (column.astype("category") if repeats else column).map(as_text, na_action="ignore")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8. Only a file with other than ASCII letters gets a byte-order mark, which Excel needs for them."""
    text = csv_text(frame)
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
