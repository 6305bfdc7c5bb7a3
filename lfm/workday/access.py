"""Who may use the console and the portal. A token is shown once; the store keeps only its hash."""

import datetime as dt
import hashlib
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from lfm.errors import LfmError
from lfm.inputs.findings import listed, quoted, refuse
from lfm.store import StoreError, files
from lfm.store.entries import now, whoami

FOLDER = "access"
Role = Literal["provider", "viewer", "operator"]
ROLES: tuple[Role, ...] = get_args(Role)
_MAX_NAME_LENGTH = 200  # that of a provider in the register


class Account(BaseModel):
    """Without `areas` it holds for all. `email` and `webhook` are where a provider is told of its orders."""

    model_config = ConfigDict(frozen=True)

    name: str
    role: Role
    areas: tuple[str, ...] = ()
    email: str | None = None
    webhook: str | None = None
    token_sha256: str
    added_at: dt.datetime
    added_by: str
    revoked_at: dt.datetime | None = None
    revoked_by: str | None = None

    def may_see(self, area: str) -> bool:
        return not self.areas or area in self.areas


_ACCOUNTS = TypeAdapter(tuple[Account, ...])


def hash_of(token: str) -> str:
    """A token is 256 random bits, so a slow hash would protect it no better."""
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()


class Access:
    """Every question reads the file again, so a revocation acts at once in every process."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._path = home / FOLDER / "accounts.json"
        self._parsed: tuple[bytes, tuple[Account, ...]] = (b"[]", ())

    def history(self) -> tuple[Account, ...]:
        """Revoked accounts too, oldest first."""
        try:
            content = self._path.read_bytes()
        except FileNotFoundError:
            return ()
        parsed = self._parsed
        if content != parsed[0]:
            try:
                self._parsed = parsed = (content, _ACCOUNTS.validate_json(content))
            except ValidationError:
                raise StoreError(f"{self._path} is damaged; restore it from a backup") from None
        return parsed[1]

    def accounts(self, *roles: Role) -> list[Account]:
        """Those in force, with any of these roles if some are given."""
        return [each for each in self.history() if not each.revoked_at and each.role in (roles or ROLES)]

    def named(self, name: str) -> Account | None:
        return next((account for account in self.accounts() if account.name == name), None)

    def with_hash(self, token_sha256: str) -> Account | None:
        return next((each for each in self.accounts() if secrets.compare_digest(each.token_sha256, token_sha256)), None)

    def with_token(self, token: str) -> Account | None:
        return self.with_hash(hash_of(token))

    def add(
        self, name: str, role: Role, areas: Sequence[str] = (), email: str | None = None, webhook: str | None = None
    ) -> tuple[Account, str]:
        """The account and its token."""
        token = f"lfm_{secrets.token_urlsafe(32)}"
        account = Account(
            name=name.strip(),
            role=role,
            areas=tuple(dict.fromkeys(area.strip() for area in areas)),
            email=email,
            webhook=webhook,
            token_sha256=hash_of(token),
            added_at=now(),
            added_by=whoami(),
        )
        _check(account)
        with files.lock(self.home, FOLDER):
            if taken := self.named(account.name):
                raise LfmError(f"{quoted(taken.name)} already has access as {taken.role}; revoke it for a new token")
            self._write((*self.history(), account))
        return account, token

    def revoke(self, name: str) -> Account:
        with files.lock(self.home, FOLDER):
            if (account := self.named(name.strip())) is None:
                known = listed(quoted(each.name) for each in self.accounts()) or "nobody"
                raise LfmError(f"{quoted(name)} has no access to {self.home}; {known} has")
            revoked = account.model_copy(update={"revoked_at": now(), "revoked_by": whoami()})
            self._write(tuple(revoked if each == account else each for each in self.history()))
        return revoked

    def session_secret(self) -> bytes:
        """Signs the browsers' cookies. Deleting its file signs everybody out."""
        path = self.home / FOLDER / "session.key"
        if not path.is_file():
            with files.lock(self.home, FOLDER):
                if not path.is_file():
                    files.keep(path, secrets.token_hex(32).encode(), private=True)
        return path.read_bytes()

    def _write(self, accounts: tuple[Account, ...]) -> None:
        files.keep(self._path, _ACCOUNTS.dump_json(accounts, indent=1), private=True)


def _check(account: Account) -> None:
    for text in (account.name, *account.areas):
        if not text or not text.isprintable() or len(text) > _MAX_NAME_LENGTH:
            refuse(f"a name must be one line of at most {_MAX_NAME_LENGTH} characters, unlike {quoted(text)}", None)
    if (account.email or account.webhook) and account.role != "provider":
        refuse("only providers get notices; staff get the area's alerts", None)
    if account.email and not re.fullmatch(r"[^@\s<>,;]+@[^@\s<>,;]+", account.email):
        refuse(f"{quoted(account.email)} is not one e-mail address", None)
    if account.webhook and not _is_web_address(account.webhook):
        refuse("the webhook is not an http(s) address", None)


def _is_web_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and bool(parts.hostname)
