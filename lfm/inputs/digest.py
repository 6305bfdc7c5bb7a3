"""One hash over an area's files for a day, which tells whether they have changed since a run."""

import datetime as dt
import hashlib
from collections.abc import Iterable

from lfm.errors import InputRejected
from lfm.inputs.area import Area, input_files, read_input
from lfm.inputs.model import Source
from lfm.settings import FEEDS, Settings


def inputs_digest(settings: Settings, sources: Iterable[Source]) -> str:
    """Feeds are left out: each answer carries its own time, so no two are the same."""
    fetched = {role for role, feed in FEEDS.items() if getattr(settings.inputs, role) == feed}
    digest = hashlib.sha256()
    for source in sources:
        if source.role.partition(".")[0] not in fetched:
            digest.update(source.role.encode() + hashlib.sha256(source.content).digest())
    return digest.hexdigest()


def digest_of_files(area: Area, date: dt.date) -> str | None:
    """Of the files as they are now; None if one cannot be read."""
    try:
        files = [read_input(role, path, name) for role, name, path in input_files(area, date)]
    except InputRejected:
        return None
    return inputs_digest(area.settings, [area.source, *files])
