"""The ways out for an alert: a webhook, and Prefect's notification blocks."""

import datetime as dt
import logging
import os
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal

import httpx
from pydantic import BaseModel, ConfigDict

from lfm.errors import LfmError
from lfm.settings import Alerts

Kind = Literal["failed", "rejected", "violations", "deadline", "recovered", "ready", "risk"]
_TIMEOUT_SECONDS = 10
# What chat services, mail clients and Prefect's templates would obey: tags, links, mentions and placeholders.
_INERT = {"<": "‹", ">": "›", "](": "] (", "{{": "{ { ", "@": "@\u200b", "`": "'"}
_sending = ContextVar("sending", default=False)

# These log the addresses that they call, and a webhook's address is its password.
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "apprise", "urllib3.connectionpool"):
    logging.getLogger(_name).addFilter(lambda _: not _sending.get())


class Alert(BaseModel):
    model_config = ConfigDict(frozen=True)

    kind: Kind
    area: str
    date: dt.date | None
    headline: str
    details: tuple[str, ...] = ()
    run_id: str | None = None

    @property
    def subject(self) -> str:
        return inert(f"lfm: {self.area}, {self.date or 'no date'}: {self.headline}")

    @property
    def body(self) -> str:
        return "\n".join([*map(inert, self.details), *([f"Run {self.run_id}"] if self.run_id else [])])


class NotSent(LfmError):
    """Its message never holds an address."""


def inert(text: str) -> str:
    """
    >>> inert("<!channel> [pay](x)\\n{{token}}")
    '‹!channel› [pay] (x) { { token}}'
    """
    line = "".join(char if char.isprintable() else " " for char in text)
    for markup, plain in _INERT.items():
        line = line.replace(markup, plain)
    return line


def channels(settings: Alerts) -> dict[str, Callable[[Alert], None]]:
    """Each channel by a name that is safe to log. Calling one sends an alert or raises `NotSent`."""
    found = {f"block {slug}": partial(_notify, slug) for slug in settings.blocks}
    if url := os.environ.get(settings.webhook_env, "").strip():
        found = {"the webhook": partial(_post, url), **found}
    return {name: partial(_quietly, send) for name, send in found.items()}


def load_block(slug: str) -> Any:
    from prefect.blocks.core import Block

    try:
        block: Any = Block.load(slug)
    except ValueError:
        raise NotSent("the Prefect server has no such block; name it as TYPE/NAME, as in slack-webhook/ops") from None
    if not hasattr(block, "notify"):
        raise NotSent("it is not a notification block")
    return block


def _quietly(send: Callable[[Alert], None], alert: Alert) -> None:
    token = _sending.set(True)
    try:
        return send(alert)
    except NotSent as error:
        fault = str(error)
    except httpx.HTTPStatusError as error:
        fault = f"HTTP {error.response.status_code}"
    except Exception as error:
        fault = type(error).__name__
    finally:
        _sending.reset(token)
    raise NotSent(fault)  # out here, so that no chained error holds the address


def _post(url: str, alert: Alert) -> None:
    fields = alert.model_dump(mode="json", include={"kind", "area", "date", "run_id"})
    message = fields | {"subject": alert.subject, "text": f"{alert.subject}\n{alert.body}"}
    with httpx.stream("POST", url, json=message, timeout=_TIMEOUT_SECONDS) as response:
        response.raise_for_status()


def _notify(slug: str, alert: Alert) -> None:
    block = load_block(slug)
    with block.raise_on_failure():
        block.notify(alert.body, alert.subject)
