"""Single sign-on: a proxy in front of the console signs people in, and names them in a header."""

import ipaddress
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

from starlette.requests import HTTPConnection

from lfm.errors import LfmError

SECRET_HEADER = "X-Lfm-Proxy-Secret"
_LEAST_SECRET_LENGTH = 16
_PREFIX = "LFM_PROXY_"
_VARIABLES = ("USER_HEADER", "ADDRESSES", "SECRET", "GROUPS_HEADER", "OPERATORS", "VIEWERS")

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class Proxy:
    """It is believed from its `addresses`, or with its `secret`; where both are set, only with both.

    The server must pass on the peer's real address: uvicorn needs `proxy_headers=False`.
    """

    user_header: str
    addresses: tuple[Network, ...] = ()
    secret: str = field(default="", repr=False)
    groups_header: str = ""
    operator_groups: frozenset[str] = frozenset()
    viewer_groups: frozenset[str] = frozenset()

    def user(self, request: HTTPConnection) -> str | None:
        name = _only(request, self.user_header)
        return name if name and name.isprintable() and self._has_sent(request) else None

    def groups(self, request: HTTPConnection) -> frozenset[str]:
        return _items(_only(request, self.groups_header)) if self.groups_header else frozenset()

    def _has_sent(self, request: HTTPConnection) -> bool:
        given = _only(request, SECRET_HEADER).encode()
        if self.secret and not secrets.compare_digest(given, self.secret.encode(errors="replace")):
            return False
        return self._is_its_address(request) if self.addresses else bool(self.secret)

    def _is_its_address(self, request: HTTPConnection) -> bool:
        try:
            peer = ipaddress.ip_address(request.client.host if request.client else "")
        except ValueError:
            return False
        return any((getattr(peer, "ipv4_mapped", None) or peer) in network for network in self.addresses)


def proxy_from(environment: Mapping[str, str]) -> Proxy | None:
    """None unless one of the `LFM_PROXY_` variables is set. Half a set-up is refused."""
    given = {name: environment.get(_PREFIX + name, "").strip() for name in _VARIABLES}
    if not any(given.values()):
        return None
    if not re.fullmatch(r"[\w-]+", given["USER_HEADER"], re.ASCII):
        raise LfmError("LFM_PROXY_USER_HEADER must name the header with the user's name, such as X-Forwarded-User")
    if not _items(given["ADDRESSES"]) and not given["SECRET"]:
        raise LfmError("anybody could send the proxy's header; set LFM_PROXY_ADDRESSES or LFM_PROXY_SECRET")
    if 0 < len(given["SECRET"]) < _LEAST_SECRET_LENGTH:
        raise LfmError(f"LFM_PROXY_SECRET must have at least {_LEAST_SECRET_LENGTH} characters")
    if bool(given["GROUPS_HEADER"]) != bool(given["OPERATORS"] or given["VIEWERS"]):
        raise LfmError("LFM_PROXY_GROUPS_HEADER goes together with LFM_PROXY_OPERATORS or LFM_PROXY_VIEWERS")
    return Proxy(
        user_header=given["USER_HEADER"],
        addresses=tuple(map(_network, _items(given["ADDRESSES"]))),
        secret=given["SECRET"],
        groups_header=given["GROUPS_HEADER"],
        operator_groups=_items(given["OPERATORS"]),
        viewer_groups=_items(given["VIEWERS"]),
    )


def _network(text: str) -> Network:
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise LfmError(f"LFM_PROXY_ADDRESSES holds {text!r}, which is no IP address or network") from None
    if not network.prefixlen:
        raise LfmError(f"LFM_PROXY_ADDRESSES holds {text!r}, which is everybody; use LFM_PROXY_SECRET instead")
    return network


def _items(text: str) -> frozenset[str]:
    return frozenset(item.strip() for item in text.split(",")) - {""}


def _only(request: HTTPConnection, header: str) -> str:
    """A header that comes twice counts as absent: one of the two is the client's own."""
    values = request.headers.getlist(header)
    return values[0].encode("latin-1").decode(errors="replace").strip() if len(values) == 1 else ""
