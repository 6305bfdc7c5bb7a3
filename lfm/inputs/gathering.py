"""The bytes of an area's files for a day. Light to import, so that a scheduler can use it."""

import datetime as dt
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from lfm.errors import InputRejected
from lfm.inputs import limits
from lfm.inputs.area import Area, input_files, may_lack_offer_files, offer_paths, read_input
from lfm.inputs.findings import listed, refuse
from lfm.inputs.model import Source
from lfm.inputs.sources import read_source

# Ends the role of an input that could not be had.
UNREAD = ".error"


def gathered(role: str, get: Callable[..., Source], *arguments: object) -> Source:
    """An input that cannot be had becomes a source that holds the reason, so that the others are still checked."""
    try:
        return get(role, *arguments)
    except InputRejected as rejected:
        problem = rejected.problems[0]
        return Source(role + UNREAD, problem.file or role, problem.message.encode(errors="replace"))


def file_sources(area: Area, date: dt.date, offers: Sequence[Source] | None = None) -> list[Source]:
    """The area file and every input that is a file, with `offers` in place of the offer files as they are now."""
    sources = [
        gathered(role, read_input, path, name) for role, name, path in input_files(area, date) if role != "offers"
    ]
    # In the order of `[inputs]`, on which the digests of stored runs rest.
    earlier = sum(source.role.removesuffix(UNREAD) in ("network", "load_p", "prices") for source in sources)
    return [
        area.source,
        *sources[:earlier],
        *(offer_files(area, date) if offers is None else offers),
        *sources[earlier:],
    ]


def offer_files(area: Area, date: dt.date) -> list[Source]:
    """As they are now. Raises `InputRejected` if they are too many or too large together."""
    paths, patterns = offer_paths(area, date), listed(area.settings.inputs.offer_patterns)
    if not paths and not may_lack_offer_files(area.settings):
        reason = f"there is no offer file for {date}; a day without offers is a file with a header alone"
        return [Source("offers" + UNREAD, patterns, reason.encode())]
    return read_offer_files(paths, patterns)


def read_offer_files(paths: Sequence[tuple[str, Path]], patterns: str) -> list[Source]:
    """`paths` are names and paths, and `patterns` what a refusal calls them together."""
    if len(paths) > limits.MAX_OFFER_FILES:
        refuse(
            f"there are more than the limit of {limits.MAX_OFFER_FILES:,} offer files; keep a folder a day", patterns
        )
    total_bytes = 0
    for _, path in paths:
        with suppress(OSError):
            size = path.stat().st_size
            total_bytes += size if size <= limits.MAX_FILE_BYTES else 0  # one that is too large is not read
    limits.check_bytes(total_bytes, limits.MAX_FILE_BYTES, patterns, "the sum of the offer files")
    return [gathered("offers", read_source, path, name) for name, path in paths]
