"""A day's offers checked by themselves, before its forecasts and prices need be there."""

import datetime as dt
from collections.abc import Sequence

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs.area import Area, input_files
from lfm.inputs.findings import Findings
from lfm.inputs.gathering import gathered
from lfm.inputs.model import Source
from lfm.inputs.pool import Pool
from lfm.inputs.sources import read_source
from lfm.inputs.venue import venue_of


def check_alone(area: Area, date: dt.date, sources: Sequence[Source]) -> Findings:
    """Raises `InputRejected` only if the network or the register cannot be read."""
    settings, places = area.settings, venue_of(area, date).places
    resources = [
        gathered(role, read_source, path, name) for role, name, path in input_files(area, date) if role == "resources"
    ]
    day, findings = DeliveryDay(date, settings.timezone, settings.step_minutes), Findings(settings.files, screened=True)
    pool = Pool([*sources, *resources], day, places, settings.offers, settings.inputs.uses_portal, findings)
    pool.offers_and_resources()
    return findings


def are_rejected(area: Area, date: dt.date, files: Sequence[Source]) -> bool:
    """Whether a run would be rejected for a fault in these files. False if that cannot be told yet."""
    try:
        findings = check_alone(area, date, files)
    except InputRejected:
        return False
    names = {file.name for file in files}
    return any(problem.severity == "error" and problem.file in names for problem in findings.problems)
