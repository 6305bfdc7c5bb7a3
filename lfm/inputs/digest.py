"""One hash over an area's files for a day, which tells whether they have changed since a run."""

import datetime as dt
import hashlib
from collections.abc import Iterable, Sequence

from lfm.errors import InputRejected
from lfm.inputs.area import Area
from lfm.inputs.gathering import UNREAD, file_sources
from lfm.inputs.model import GATE, Source
from lfm.settings import FEEDS, PORTAL, Settings


def inputs_digest(settings: Settings, sources: Iterable[Source]) -> str:
    """Feeds are left out: each answer carries its own time, so no two are the same."""
    fetched = {role for role, feed in FEEDS.items() if getattr(settings.inputs, role) == feed}
    digest = hashlib.sha256()
    for source in sources:
        if source.role.partition(".")[0] not in fetched:
            digest.update(source.role.encode() + hashlib.sha256(source.content).digest())
        if source.role.endswith(f".{PORTAL}") or source.role.startswith(GATE):  # only the name says whose it is
            digest.update(source.name.encode())
    return digest.hexdigest()


def digest_of_files(area: Area, date: dt.date, offers: Sequence[Source] | None = None) -> str | None:
    """Of the files as they are now, with `offers` in place of the offer files. None if a run would lack one."""
    try:
        sources = file_sources(area, date, offers)
    except InputRejected:
        return None
    lacking = {source.role.removesuffix(UNREAD) for source in sources if source.role.endswith(UNREAD)}
    if area.settings.inputs.uses_portal or any(source.role == "offers" for source in sources):
        lacking.discard("offers")
    return None if lacking else inputs_digest(area.settings, sources)
