"""Orders that their providers should have acknowledged by now."""

import datetime as dt
from dataclasses import dataclass

from lfm.errors import LfmError
from lfm.settings import Market, Settings
from lfm.store import RunRecord, Store
from lfm.workday.access import Access, Account
from lfm.workday.acknowledgements import Acknowledgement, acknowledgements

# Orders that are approved as their delivery starts, or later, still have to reach the provider.
_LEAST_TIME = dt.timedelta(minutes=5)


@dataclass(frozen=True)
class Unacknowledged:
    provider: str
    due: dt.datetime


def provider_accounts(access: Access, area_name: str) -> dict[str, Account]:
    """By name, those who can see the area's orders and acknowledge them."""
    return {account.name: account for account in access.accounts("provider") if account.may_see(area_name)}


def acknowledge_minutes(store: Store, run: RunRecord, settings: Settings | None) -> float:
    """The area's setting; without its file, the one that the run was cleared with."""
    if settings:
        return settings.market.acknowledge_minutes
    with store.open(run.run_id) as view:
        return float(view.settings.get("market", {}).get("acknowledge_minutes", Market().acknowledge_minutes))


def acknowledge_by(owed: Acknowledgement, minutes: float) -> dt.datetime:
    """So many minutes after approval, or when the provider's first order starts if that is sooner."""
    start = max(owed.starts_at.astimezone(dt.UTC), owed.approved_at + _LEAST_TIME)
    return min(owed.approved_at + dt.timedelta(minutes=minutes), start)


def unacknowledged(store: Store, run: RunRecord, settings: Settings | None, now: dt.datetime) -> list[Unacknowledged]:
    """For a binding run. Providers without an account cannot acknowledge, so they are not missed."""
    assert run.summary.date
    try:
        accounts = provider_accounts(Access(store.home), run.summary.area)
        owed = acknowledgements(store, run.summary.area, run.summary.date) if accounts else []
        silent = [each for each in owed if each.acknowledged_at is None and each.provider in accounts]
        if not silent:
            return []
        minutes = acknowledge_minutes(store, run, settings)
    except (LfmError, OSError):  # the audit names damage; the day's verdict must show all the same
        return []
    waited_for = (Unacknowledged(each.provider, acknowledge_by(each, minutes)) for each in silent)
    return [each for each in waited_for if each.due <= now]
