"""An alert as the body of a webhook: our own JSON, a card for Teams Workflows, or an embed for Discord."""

import re
from collections.abc import Callable
from typing import Any

from flows.alerts.alert import Alert

_TITLE_CHARACTERS = 256  # Discord's limit
# Discord takes 4,096 characters, and Teams 28 kB for the whole card. This leaves room for the link in both.
_TEXT_CHARACTERS = 3_000
_TEAMS_COLOURS = {"recovered": "good", "ready": "default", "risk": "warning", "needs": "warning"}
_ADDRESSES = {
    "teams": re.compile(r"https://[^/]+\.(logic\.azure|powerplatform)\.[^/]+/(.+/)?workflows/", re.IGNORECASE),
    # An address that ends in /slack takes Slack's form, which our own JSON has.
    "discord": re.compile(r"https://([^/]+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/(?![^?]*/slack)", re.IGNORECASE),
}


def format_of_address(url: str) -> str | None:
    """The one format that this webhook takes, where its address shows it.

    >>> format_of_address("https://discord.com/api/webhooks/1/x"), format_of_address("https://chat.example/hooks/x")
    ('discord', None)
    """
    return next((name for name, address in _ADDRESSES.items() if address.match(url)), None)


def _plain(alert: Alert) -> dict[str, Any]:
    fields = alert.model_dump(mode="json", include={"kind", "area", "date", "run_id", "url"})
    return fields | {"subject": alert.subject, "text": f"{alert.subject}\n{alert.body}"}


def _teams(alert: Alert) -> dict[str, Any]:
    """Workflows answers 202 to any body, and posts only the Adaptive Cards among its `attachments`."""
    colour = _TEAMS_COLOURS.get(alert.kind, "attention")
    title = {"type": "TextBlock", "text": _title(alert), "weight": "bolder", "color": colour, "wrap": True}
    lines = [{"type": "TextBlock", "text": line, "wrap": True} for line in _text(alert).splitlines()]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.4",
        "body": [title, *lines],
        "actions": [{"type": "Action.OpenUrl", "title": "Open in the console", "url": alert.url}] if alert.url else [],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return {"type": "message", "attachments": [attachment]}


def _discord(alert: Alert) -> dict[str, Any]:
    """The link is part of the text, so that an address which Discord finds odd cannot make it refuse the alert."""
    description = "\n".join(filter(None, [_text(alert), alert.url]))
    return {"embeds": [{"title": _title(alert), "description": description}], "allowed_mentions": {"parse": []}}


def _title(alert: Alert) -> str:
    return _cut(alert.subject, _TITLE_CHARACTERS)


def _text(alert: Alert) -> str:
    return _cut("\n".join(alert.lines), _TEXT_CHARACTERS)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


FORMATS: dict[str, Callable[[Alert], dict[str, Any]]] = {"json": _plain, "teams": _teams, "discord": _discord}
