"""Who is asking. The API and the pages reach the store only through a `Caller`."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request
from starlette.datastructures import FormData

from lfm.http.bodies import read_body, read_form
from lfm.http.sessions import Sessions
from lfm.portal.areas import Areas, ServedArea
from lfm.portal.limits import Limits, Rates
from lfm.portal.own_day import OwnDay
from lfm.portal.workers import Workers
from lfm.store import Store
from lfm.workday.access import Access, Account
from lfm.workday.desk import DeskUnavailable

T = TypeVar("T")
_FORM_FIELDS = 3_000


class NotSignedIn(Exception):
    """The token is absent, unknown, revoked, or not a provider's. The caller is not told which."""


@dataclass(frozen=True)
class Portal:
    """What all requests share."""

    store: Store
    areas: Areas
    access: Access
    sessions: Sessions
    limits: Limits
    rates: Rates
    workers: Workers
    clock: Callable[[], dt.datetime]

    def account_with(self, request: Request, token: str) -> Account:
        if (account := self.sessions.with_token(token)) is None:
            self.rates.count_failed_sign_in(request.client.host if request.client else "")
            raise NotSignedIn
        return account

    @contextmanager
    def admitted(self, request: Request, account: Account) -> Iterator["Caller"]:
        self.rates.count_request(account.token_sha256)
        with self.workers.open_request(account.name):
            yield Caller(self, request, account)


async def _portal(request: Request) -> Portal:
    return request.app.state.portal


ThePortal = Annotated[Portal, Depends(_portal)]


@dataclass(frozen=True)
class Caller:
    portal: Portal
    request: Request
    account: Account

    async def run(self, work: Callable[..., T], *arguments: object, large: bool = False) -> T:
        """Whatever reads the store or a table runs here, off the event loop."""
        return await self.portal.workers.run(self.account.name, work, *arguments, large=large)

    def areas(self) -> dict[str, ServedArea]:
        """Those that the token gives."""
        return {name: area for name, area in sorted(self.portal.areas.by_name().items()) if self.account.may_see(name)}

    def find_day(self, area_name: str, date: dt.date) -> OwnDay | None:
        if (served := self.areas().get(area_name.strip())) is None:
            return None
        day = OwnDay(self.portal.store, served, date, self.account.name, self.portal.clock())
        return day if day.takes_part() else None

    def find_days(self, wanted: Iterable[tuple[str, dt.date]]) -> tuple[list[OwnDay], bool]:
        """The caller's days among these, and whether that is all. One area's broken register hides no other area."""
        days, complete = [], True
        for area_name, date in wanted:
            try:
                days.append(self.find_day(area_name, date))
            except DeskUnavailable:
                complete = False
        return [day for day in days if day], complete

    async def day(self, area_name: str, date: dt.date) -> OwnDay:
        """An area that is not the caller's gets the very answer of one that does not exist."""
        if (day := await self.run(self.find_day, area_name, date)) is None:
            raise HTTPException(404, "you are registered in no area of this name for this day")
        return day

    async def body(self) -> tuple[bytes, dt.datetime]:
        """The body, and when its last byte arrived. A sender cannot hold the gate open by being slow."""
        limits = self.portal.limits
        content = await read_body(self.request, limits.body_bytes, limits.body_seconds)
        return content, self._arrived(len(content))

    async def form(self) -> tuple[FormData, dt.datetime]:
        """As `body`. Close the form after use."""
        limits = self.portal.limits
        form = await read_form(self.request, limits.body_bytes, limits.body_seconds, _FORM_FIELDS)
        sizes = (len(value) if isinstance(value, str) else value.size or 0 for _, value in form.multi_items())
        return form, self._arrived(sum(sizes))

    def _arrived(self, size: int) -> dt.datetime:
        received_at = self.portal.clock()
        if self.portal.access.with_hash(self.account.token_sha256) is None:  # revoked while it was sending
            raise NotSignedIn
        self.portal.rates.count_bytes(self.account.token_sha256, size)
        return received_at
