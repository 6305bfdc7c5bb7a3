"""How large an input may be. A 10,000-bus grid at 96 steps needs about 1.1 million values a forecast."""

import io
import zipfile
from dataclasses import dataclass

from lfm.inputs.findings import Findings, refuse

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 250 * MEGABYTE
MAX_AREA_BYTES = 1 * MEGABYTE
MAX_FEED_BYTES = 50 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE
MAX_ARCHIVE_MEMBERS = 2_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 20_000_000
MAX_OFFER_FILES = 1_000
# Offers in one submission, where a row that lasts several steps counts once for each.
MAX_SUBMITTED_OFFERS = 10_000
MAX_SUBMITTED_SHEETS = 10
# Overloads are what the market is for, so only a multiple of the rating that no grid survives is an error.
SUSPECT_TIMES_RATING, IMPOSSIBLE_TIMES_RATING = 2.5, 10.0


@dataclass(frozen=True)
class Size:
    """The most that one table may have. Rows are counted with the header and titles."""

    file_bytes: int
    unpacked_bytes: int
    rows: int
    columns: int
    cells: int


SUBMISSION = Size(file_bytes=2 * MEGABYTE, unpacked_bytes=5 * MEGABYTE, rows=10_000, columns=100, cells=150_000)


def size_for(findings: Findings | None = None) -> Size:
    if findings and findings.submitter is not None:
        return SUBMISSION
    return Size(MAX_FILE_BYTES, MAX_UNPACKED_BYTES, MAX_ROWS, MAX_COLUMNS, MAX_CELLS)


def check_bytes(size: int, limit: int, name: str, what: str = "the file") -> None:
    if size > limit:
        refuse(f"{what} is larger than the limit of {limit // MEGABYTE} MB", name)


def check_shape(rows: int, columns: int, name: str, size: Size | None = None) -> None:
    size = size or size_for()
    for count, limit, what in (
        (rows, size.rows, "rows"),
        (columns, size.columns, "columns"),
        (rows * columns, size.cells, "cells"),
    ):
        if count > limit:
            refuse(f"the table has more than the limit of {limit:,} {what}; save fewer days in one file", name)


def open_archive(content: bytes, name: str, size: Size | None = None) -> zipfile.ZipFile:
    """A zip whose stated sizes are within the limits. `zipfile` never unpacks more than a member states."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        refuse("the file is damaged or incomplete: it cannot be unpacked", name)
    members = archive.infolist()
    if len(members) > MAX_ARCHIVE_MEMBERS:
        refuse(f"the archive holds more than the limit of {MAX_ARCHIVE_MEMBERS:,} files", name)
    unpacked = sum(member.file_size for member in members)
    check_bytes(unpacked, (size or size_for()).unpacked_bytes, name, "unpacked, the file")
    return archive
