"""Who is asking: by a trusted proxy's header, a token, a session or the shared password."""

import base64
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from starlette.requests import HTTPConnection

from lfm.http.proxy import Proxy
from lfm.http.sessions import Sessions
from lfm.workday.access import Access, Account, Role

STAFF: tuple[Role, ...] = ("viewer", "operator")
SCOPE_KEY = "lfm.visitor"
Way = Literal["proxy", "token", "session", "password", "open"]


@dataclass(frozen=True)
class Visitor:
    """Without `areas` they see all. Those who come by the password or an open door have no `name`, and only read."""

    way: Way
    name: str = ""
    role: Role = "viewer"
    areas: tuple[str, ...] = ()

    @property
    def may_act(self) -> bool:
        return self.role == "operator"


def visitor_of(request: HTTPConnection) -> Visitor | None:
    visitor: Visitor | None = request.scope.get(SCOPE_KEY)
    return visitor


class Door:
    """Accounts are looked up for every request. An `exposed` console can be reached from other machines."""

    def __init__(self, home: Path, password: str | None, proxy: Proxy | None, exposed: bool) -> None:
        self._access = Access(home)
        self.sessions = Sessions(self._access, "lfm_console", STAFF)
        self._password = password.encode(errors="surrogateescape") if password else None
        self._proxy = proxy
        self._exposed = exposed
        self._had_staff = False

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def staff_sign_in(self) -> bool:
        """Revoked accounts count, so that revoking the last one does not open the console."""
        if not self._had_staff and any(account.role in STAFF for account in self._access.history()):
            self._had_staff = True
        return self._had_staff or self._proxy is not None

    def admit(self, request: HTTPConnection) -> Visitor | None:
        """The proxy comes first: it may pass on a bearer token of its own."""
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        if visitor := self._by_proxy(request):
            return visitor
        if scheme.lower() == "bearer" and self.staff_sign_in():
            return _visitor("token", self.sessions.with_token(credentials))
        # Before the password, which a browser goes on sending after its user has signed in.
        if visitor := _visitor("session", self.sessions.account(request)):
            return visitor
        if scheme.lower() == "basic" and self._is_password(credentials):
            return Visitor("password")
        is_shut = self.has_password or self._exposed or self.staff_sign_in()
        return None if is_shut else Visitor("open")

    def named_by_proxy(self, request: HTTPConnection) -> str | None:
        return self._proxy.user(request) if self._proxy else None

    def _by_proxy(self, request: HTTPConnection) -> Visitor | None:
        """An account goes over the groups, also a revoked one: that is how one person is limited or shut out."""
        if self._proxy is None or not (name := self._proxy.user(request)):
            return None
        if accounts := self._accounts_of(name):
            return _visitor("proxy", next((account for account in accounts if not account.revoked_at), None))
        groups = self._proxy.groups(request)
        if groups & self._proxy.operator_groups:
            return Visitor("proxy", name, "operator")
        return Visitor("proxy", name, "viewer") if groups & self._proxy.viewer_groups else None

    def _accounts_of(self, name: str) -> list[Account]:
        """Directories spell a name in upper or lower case as they please."""
        staff = [account for account in self._access.history() if account.role in STAFF]
        exact = [account for account in staff if account.name == name]
        return exact or [account for account in staff if account.name.casefold() == name.casefold()]

    def _is_password(self, encoded: str) -> bool:
        try:
            given = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        return self._password is not None and secrets.compare_digest(given, self._password)


def _visitor(way: Way, account: Account | None) -> Visitor | None:
    return Visitor(way, account.name, account.role, account.areas) if account else None
