"""Reading a request's body within a size and a time, before anything parses it."""

import asyncio

from starlette.datastructures import FormData
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message

_CLOSE = {"Connection": "close"}  # the rest of the body is not read


async def read_body(request: Request, max_bytes: int, max_seconds: float) -> bytes:
    """Raises 413 or 408. It waits on the event loop, so a slow sender holds no thread."""
    too_large = HTTPException(413, f"the body is larger than the limit of {max_bytes:,} bytes", _CLOSE)
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > max_bytes):
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(max_seconds):
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"the body did not arrive within {max_seconds:g} seconds", _CLOSE) from None
    except ClientDisconnect:
        raise HTTPException(400, "the connection ended before the body did") from None
    return bytes(body)


async def read_form(request: Request, max_bytes: int, max_seconds: float, max_fields: int = 1_000) -> FormData:
    """As `read_body`. Close the form after use, since its files may be on disk."""
    body = await read_body(request, max_bytes, max_seconds)

    async def again() -> Message:
        return {"type": "http.request", "body": body}

    return await Request(request.scope, again).form(max_files=200, max_fields=max_fields, max_part_size=max_bytes)
