"""The ways out for an alert: a webhook, and Prefect's notification blocks."""

import logging
import os
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import httpx

from flows.alerts.alert import Alert
from flows.alerts.formats import FORMATS, format_of_address
from lfm.errors import LfmError
from lfm.settings import Alerts

M = TypeVar("M")
TIMEOUT_SECONDS = 10
_sending = ContextVar("sending", default=False)

# These log the addresses that they call, and a webhook's address is its password.
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "apprise", "urllib3.connectionpool"):
    logging.getLogger(_name).addFilter(lambda _: not _sending.get())


class NotSent(LfmError):
    """Its message never holds an address or a password."""


def channels(settings: Alerts) -> dict[str, Callable[[Alert], None]]:
    """Each channel by a name that is safe to log. Calling one sends an alert or raises `NotSent`."""
    found = {f"block {slug}": partial(_notify, slug) for slug in settings.blocks}
    if url := _webhook(settings):
        found = {"the webhook": partial(_post_alert, url, settings.webhook_format), **found}
    return {name: partial(quietly, send) for name, send in found.items()}


def format_misfit(settings: Alerts) -> str | None:
    """A warning if the webhook plainly belongs to a service that does not show the format which is set."""
    wanted = format_of_address(_webhook(settings))
    if wanted is None or wanted == settings.webhook_format:
        return None
    return (
        f"the webhook in {settings.webhook_env} is one of {wanted.title()}, which will not show alerts in the format "
        f'"{settings.webhook_format}"; set alerts.webhook_format = "{wanted}"'
    )


def load_block(slug: str) -> Any:
    from prefect.blocks.core import Block

    try:
        block: Any = Block.load(slug)
    except ValueError:
        raise NotSent("the Prefect server has no such block; name it as TYPE/NAME, as in slack-webhook/ops") from None
    if not hasattr(block, "notify"):
        raise NotSent("it is not a notification block")
    return block


def quietly(send: Callable[[M], None], message: M) -> None:
    """Any fault becomes a `NotSent`."""
    token = _sending.set(True)
    try:
        return send(message)
    except NotSent as error:
        fault = str(error)
    except httpx.HTTPStatusError as error:
        fault = f"HTTP {error.response.status_code}"
    except Exception as error:
        fault = type(error).__name__
    finally:
        _sending.reset(token)
    raise NotSent(fault)  # out here, so that no chained error holds the address


def post(url: str, body: dict[str, Any]) -> None:
    """Follows no redirect, and does not read the answer."""
    with httpx.stream("POST", url, json=body, timeout=TIMEOUT_SECONDS) as response:
        response.raise_for_status()


def _webhook(settings: Alerts) -> str:
    return os.environ.get(settings.webhook_env, "").strip()


def _post_alert(url: str, webhook_format: str, alert: Alert) -> None:
    post(url, FORMATS[webhook_format](alert))


def _notify(slug: str, alert: Alert) -> None:
    block = load_block(slug)
    with block.raise_on_failure():
        block.notify(alert.body, alert.subject)
