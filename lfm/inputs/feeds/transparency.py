"""Day-ahead prices from ENTSO-E's Transparency Platform."""

from typing import Any, NoReturn

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs import entsoe
from lfm.inputs.feeds.auction import published_until
from lfm.inputs.feeds.transport import FeedNotPublished, FeedUnavailable, get
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.text import decode
from lfm.settings import Settings

# The secret's name. In the environment it is ENTSOE_API_TOKEN.
ENTSOE_TOKEN = "entsoe-api-token"


def fetch_prices(settings: Settings, day: DeliveryDay, token: str) -> Source:
    name = f"entsoe-{day.date}.xml"
    if not (zone := entsoe.zone_code(settings.prices.zone or "")):
        refuse(f"prices.zone {quoted(settings.prices.zone)} is not a known name; give the zone's EIC code", name)
    if not token:
        refuse(f"ENTSO-E needs a token: set ENTSOE_API_TOKEN, or save a Prefect Secret named {ENTSOE_TOKEN}", name)
    query = {
        "documentType": "A44",
        "in_Domain": zone,
        "out_Domain": zone,
        "contract_MarketAgreement.type": "A01",
        "periodStart": f"{day.start_utc:%Y%m%d%H%M}",
        "periodEnd": f"{day.end_utc:%Y%m%d%H%M}",
        "securityToken": token,
    }
    status, content = get("ENTSO-E", settings.feeds.entsoe_url, query, token, settings.feeds.timeout_seconds, name)
    source = Source("prices", name, content)
    root = _market_document(source)
    reason = None if root is None else entsoe.acknowledgement(root)
    if status != 200 or reason:
        _raise_fault(status, reason, f"{zone} on {day.date}", name)
    if root is None:
        raise FeedUnavailable("ENTSO-E sent something other than a market document, as it does during maintenance")
    if not entsoe.reaches(root, settings.prices, published_until(day)):
        raise FeedNotPublished(
            f"ENTSO-E does not yet have all of sequence {settings.prices.sequence} for {zone} on {day.date}"
        )
    return source


def _market_document(source: Source) -> Any:
    try:
        root = entsoe.parse_document(decode(source, Findings()), source.name)
    except InputRejected:
        return None
    return root if root.tag.endswith("MarketDocument") else None


def _raise_fault(status: int, reason: str | None, wanted: str, name: str) -> NoReturn:
    if status in (401, 403):
        refuse(f"ENTSO-E refused the token (HTTP {status}); check ENTSOE_API_TOKEN or the Secret {ENTSOE_TOKEN}", name)
    # Reason 999 also stands for a wrong query, which waiting does not cure.
    if reason and (status == 200 or "no matching data" in reason.lower()):
        raise FeedNotPublished(f"ENTSO-E has no prices for {wanted} yet: {quoted(reason)}")
    answer = f"ENTSO-E answered HTTP {status}" + (f": {quoted(reason)}" if reason else "")
    if status == 404:
        raise FeedUnavailable(f"{answer}, as it does in an outage; if that lasts, check feeds.entsoe_url")
    refuse(answer, name)
