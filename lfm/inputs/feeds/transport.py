"""One request to a service. Tokens never leave this module but in the request."""

import logging
import re
import time
from urllib.parse import quote, quote_plus

import httpx

from lfm.errors import LfmError
from lfm.inputs import limits

_TOKEN_IN_URL = re.compile(r"(securityToken|apikey)=[^&\s\"']+")


class FeedUnavailable(LfmError):
    """A passing fault: a time-out, a broken connection, too many requests or a server error. Worth a retry."""


class FeedNotPublished(LfmError):
    """The service works but has no data for the day yet."""


def _hide_tokens(record: logging.LogRecord) -> bool:
    if _TOKEN_IN_URL.search(message := record.getMessage()):
        record.msg, record.args = _TOKEN_IN_URL.sub(r"\1=***", message), ()
    return True


# httpx logs each request's address, and httpcore a response's headers.
for _logger in ("httpx", "httpcore.http11"):
    logging.getLogger(_logger).addFilter(_hide_tokens)


def get(service: str, url: str, query: dict[str, str], token: str, seconds: float, name: str) -> tuple[int, bytes]:
    """The status and the body, without the token. Redirects are not followed, since they would carry it elsewhere."""
    deadline, body, fault = time.monotonic() + seconds, bytearray(), None
    try:
        with httpx.stream("GET", url, params=query, timeout=seconds) as response:
            for chunk in response.iter_bytes():
                body += chunk
                limits.check_bytes(len(body), limits.MAX_FEED_BYTES, name, "the response")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the response trickles")
    except httpx.TimeoutException:
        fault = f"did not answer within {seconds:g} s"
    except httpx.HTTPError as error:
        fault = f"could not be reached ({type(error).__name__})"
    # Raised out here, so that no chained error holds the request's address.
    if fault or response.status_code in (408, 429) or response.status_code >= 500:
        raise FeedUnavailable(f"{service} {fault or f'answered HTTP {response.status_code}'}")
    content = bytes(body)
    for spelling in {token, quote(token, safe=""), quote_plus(token)} - {""}:
        # A token of a few letters is replaced only as a word, so that it cannot damage the document.
        edge = rb"\b" if len(spelling) < 8 else b""
        content = re.sub(edge + re.escape(spelling.encode()) + edge, b"***", content)
    return response.status_code, content
