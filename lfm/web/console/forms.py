"""What an operator sends: limited before it is parsed, and shown to come from one of our own pages."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from starlette.datastructures import UploadFile

from lfm.http.bodies import read_form
from lfm.http.sessions import FORM_FIELD, Sessions
from lfm.web.console.visitors import Visitor, visitor_of

MAX_FORM_BYTES = 16_384
MAX_UPLOAD_BYTES = 32_000_000
MAX_REASON_LENGTH = 500
FORM_SECONDS = 10
_UPLOAD_SECONDS = 120
_MAX_FIELDS = 50
ONLY_OPERATORS = "Only an operator may do this. Sign in with an operator's token."


@dataclass(frozen=True)
class Sent:
    """`by` is the operator's name. `files` are names as the browser gave them, with their bytes."""

    by: str
    fields: dict[str, str]
    files: tuple[tuple[str, bytes], ...]

    def text(self, name: str) -> str:
        """On one line."""
        return " ".join("".join(char if char.isprintable() else " " for char in self.fields.get(name, "")).split())

    def is_ticked(self, name: str) -> bool:
        return self.text(name) == "yes"

    @property
    def reason(self) -> str:
        if len(reason := self.text("reason")) > MAX_REASON_LENGTH:
            raise HTTPException(422, f"A reason may have at most {MAX_REASON_LENGTH} characters.")
        return reason


def operator(request: Request) -> Visitor:
    visitor = visitor_of(request)
    if visitor is None or not visitor.may_act:
        raise HTTPException(403, ONLY_OPERATORS)
    return visitor


def form_token(request: Request) -> str:
    return _sessions(request).form_token(request, operator(request).name)


def _sessions(request: Request) -> Sessions:
    sessions: Sessions = request.app.state.door.sessions
    return sessions


async def _read(request: Request, max_bytes: int, max_seconds: float) -> Sent:
    visitor = operator(request)
    form = await read_form(request, max_bytes, max_seconds, _MAX_FIELDS)
    try:
        # A browser adds a cookie, and a proxy its header, to another site's request too. Nobody adds a token.
        if visitor.way != "token":
            _sessions(request).require_own_form(request, visitor.name, form.get(FORM_FIELD))
        uploads = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        files = [(upload.filename, await upload.read()) for upload in uploads if upload.filename]
        fields = {name: value for name, value in form.items() if isinstance(value, str)}
        return Sent(visitor.name, fields, tuple(files))
    finally:
        await form.close()


async def _form(request: Request) -> Sent:
    return await _read(request, MAX_FORM_BYTES, FORM_SECONDS)


async def _upload(request: Request) -> Sent:
    return await _read(request, MAX_UPLOAD_BYTES, _UPLOAD_SECONDS)


Form = Annotated[Sent, Depends(_form)]
FormWithFiles = Annotated[Sent, Depends(_upload)]
OPERATORS_ONLY = [Depends(operator)]
