"""Gathers what a day's progress rests on: the providers' offers and acknowledgements, and the area's files."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import TypeVar

from lfm.errors import LfmError
from lfm.inputs.area import Area, missing_inputs
from lfm.settings import Settings
from lfm.store import Store
from lfm.workday.access import Access
from lfm.workday.acknowledgements import Acknowledgement, acknowledgements
from lfm.workday.day_state import DayState
from lfm.workday.progress import Facts
from lfm.workday.turnout import turnout
from lfm.workday.unacknowledged import acknowledge_minutes, provider_accounts

T = TypeVar("T")


def facts_of(store: Store, name: str, day: DayState, settings: Settings | None, area: Area | None) -> Facts:
    """What cannot be read becomes one of the `faults`, so that one area's trouble hides no other area."""
    faults = []

    def attempt(what: str, read: Callable[[], T]) -> T | None:
        try:
            return read()
        except (LfmError, OSError) as error:
            faults.append(f"{what} cannot be read: {' '.join(str(error).split())}")
            return None

    offered = area and attempt("The providers' offers", lambda: turnout(store, area, day.date))
    missing = attempt("The input files", lambda: missing_inputs(area, day.date)) if area and not day.cleared else None
    owed = attempt("The acknowledgements", lambda: _owed(store, name, day.date)) or ()
    minutes = None
    if (run := day.run) and any(each.acknowledged_at is None for each in owed):
        minutes = attempt("The run's settings", lambda: acknowledge_minutes(store, run, settings))
    return Facts(offered or (), missing, owed, minutes or Facts.acknowledge_minutes, faults)


def _owed(store: Store, name: str, date: dt.date) -> Sequence[Acknowledgement]:
    """A provider without an account cannot acknowledge. One that did so before it lost its account still counts."""
    if (name, date) not in store.index().approved or not (access := Access(store.home)).history():
        return ()
    accounts = provider_accounts(access, name)
    return [each for each in acknowledgements(store, name, date) if each.acknowledged_at or each.provider in accounts]
