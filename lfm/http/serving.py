"""Putting the dashboard on a port."""

import ipaddress
import os
import socket
from collections.abc import Iterable
from pathlib import Path

from lfm.errors import LfmError


def is_loopback(host: str) -> bool:
    """
    >>> is_loopback("localhost"), is_loopback("::1"), is_loopback("0.0.0.0"), is_loopback("")
    (True, True, False, False)
    """
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def password_for(host: str, home: Path | None = None) -> str | None:
    """The password in `LFM_PASSWORD`. Beyond loopback it is needed, unless staff sign in to the store in `home`."""
    password = os.environ.get("LFM_PASSWORD", "")
    if password.strip():
        return password
    if not is_loopback(host) and not _staff_sign_in(home):
        remedy = "put a password in LFM_PASSWORD, or give staff accounts with `lfm access add`"
        raise LfmError(f"other machines could reach {host!r}, so a password is needed; {remedy}")
    return None


def _staff_sign_in(home: Path | None) -> bool:
    # Late, since these take a second to import.
    from lfm.http.proxy import proxy_from
    from lfm.store import Store
    from lfm.workday.access import Access

    has_staff = any(account.role != "provider" for account in Access(Store(home).home).history())
    return has_staff or proxy_from(os.environ) is not None


def host_names(host: str, extra: Iterable[str] = ()) -> tuple[str, ...]:
    """The names by which a dashboard bound to `host` may be called."""
    return (host, *extra) if is_loopback(host) else (host, socket.gethostname(), *extra)


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "the name is not known"
        raise LfmError(f"cannot listen on {host} port {port}: {cause}; choose another --port or --host") from None
