"""CSV files that are safe to open in a spreadsheet."""

import datetime as dt
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# Text that does not match needs neither an apostrophe nor quotes.
_MAY_CHANGE = r'^[^0-9A-Za-z]|[",\r\n]'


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
    lines = [",".join(_field(str(name)) for name in frame.columns)]
    if not frame.empty:
        columns = [_fields(column).fill_null("") for _, column in frame.items()]
        lines += pc.binary_join_element_wise(*columns, ",").to_pylist()
    # An empty line would not count as a row.
    return "\r\n".join(line or '""' for line in lines) + "\r\n"


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8. Only a file with other than ASCII letters gets a byte-order mark, which Excel needs for them."""
    text = csv_text(frame)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_bytes(frame))


def _field(cell: object) -> str:
    text = str(as_text(cell)).encode(errors="replace").decode()
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in '",\r\n') else text


def _fields(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True).cast(pa.string())
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        return pa.array([_field(cell) for cell in column], pa.string(), mask=column.isna().to_numpy())
    # Names and times repeat, so each is converted only once.
    codes, distinct = pd.factorize(column)
    positions = pa.array(codes, mask=codes < 0)
    if column.dtype == object:
        with suppress(UnicodeEncodeError):
            texts = pa.array(distinct, pa.string())
            special = pc.match_substring_regex(texts, _MAY_CHANGE)
            changed = pa.array(map(_field, texts.filter(special).to_pylist()), pa.string())
            return pc.replace_with_mask(texts, special, changed).take(positions)
    return pa.array(map(_field, distinct), pa.string()).take(positions)
