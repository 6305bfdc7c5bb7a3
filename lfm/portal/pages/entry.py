"""The pages on which a table is typed or uploaded."""

import datetime as dt
from collections.abc import Sequence
from pathlib import PureWindowsPath

from fastapi import APIRouter, Response
from starlette.datastructures import FormData, UploadFile

from lfm.errors import Problem
from lfm.portal.callers import Caller
from lfm.portal.own_day import MEND_IT, BeforeGate, OwnDay, Refused, TableKind
from lfm.portal.pages.forms import MOST_ROWS, Editor, Entered
from lfm.portal.pages.rendering import render
from lfm.portal.pages.sign_in import Day, SignedIn, own_form, see_other
from lfm.portal.pages.tables import needs_tables
from lfm.portal.parameters import DAY_PATH, day_address
from lfm.portal.workers import is_large
from lfm.workday.desk import DeskUnavailable

_EMPTY_ROWS = 2
_MOST_NAME_LENGTH = 100

router = APIRouter(prefix=DAY_PATH)


@router.get("/enter/{kind}")
async def entry_page(caller: SignedIn, day: Day, kind: TableKind) -> Response:
    return await caller.run(_page, caller, day, kind)


@router.post("/enter/{kind}")
async def enter(caller: SignedIn, day: Day, kind: BeforeGate) -> Response:
    async with own_form(caller) as (form, received_at):
        return await caller.run(_take_form, caller, day, kind, form, received_at)


@router.post("/upload/{kind}")
async def upload(caller: SignedIn, day: Day, kind: TableKind) -> Response:
    async with own_form(caller) as (form, received_at):
        file = form.get("file")
        content, name = (await file.read(), _name_of(file)) if isinstance(file, UploadFile) else (b"", "")
    return await caller.run(_take_file, caller, day, kind, content, name, received_at, large=is_large(content))


@router.post("/withdraw/{kind}")
async def withdraw(caller: SignedIn, day: Day, kind: BeforeGate) -> Response:
    async with own_form(caller) as (_, received_at):
        await caller.run(day.withdraw, kind, received_at)
    return _to_the_day(day, kind)


def _take_form(caller: Caller, day: OwnDay, kind: BeforeGate, form: FormData, received_at: dt.datetime) -> Response:
    editor = Editor(day, kind)
    rows = editor.rows_in(form)
    if "more" in form:
        return _page(caller, day, kind, rows=rows)
    origins: list[int] = []
    try:
        content, origins = editor.as_json(rows)
        day.submit(kind, content, f"{kind} form", received_at)
    except Refused as refused:
        findings = [editor.placed(each, origins) for each in refused.findings] if origins else refused.findings
        return _page(caller, day, kind, Refused(refused.status, refused.detail, tuple(findings)), rows)
    return _to_the_day(day, kind)


def _take_file(
    caller: Caller, day: OwnDay, kind: TableKind, content: bytes, name: str, received_at: dt.datetime
) -> Response:
    try:
        if not name:
            raise Refused(422, MEND_IT, (Problem("error", "choose a file first"),))
        day.submit(kind, content, name, received_at)
    except Refused as refused:
        return _page(caller, day, kind, refused)
    return _to_the_day(day, kind)


def _page(
    caller: Caller, day: OwnDay, kind: TableKind, refused: Refused | None = None, rows: Sequence[Entered] | None = None
) -> Response:
    """`rows` are those that were typed; without them, the form holds what stands."""
    editor = None if kind == "readings" else Editor(day, kind)
    is_typed = rows is not None
    if editor and day.register_is_broken:  # the form would have no bus to choose
        raise DeskUnavailable(f"the register of {day.area_name!r} cannot be read")
    if rows is None:
        standing = day.standing(kind) if editor else None
        rows = editor.rows_of(standing.table) if editor and standing else []
    needs = day.needs() if kind == "offers" else None
    return render(
        caller,
        "entry.html",
        refused.status if refused else 200,
        day=day,
        kind=kind,
        is_open=day.orders is not None if kind == "readings" else day.is_open,
        refused=refused,
        is_typed=is_typed,
        fields=editor.fields(rows) if editor and len(rows) <= MOST_ROWS else [],
        rows=[*rows, *[{}] * _EMPTY_ROWS][: 1 if kind == "resources" else MOST_ROWS],
        most_rows=MOST_ROWS,
        needs=needs_tables(day, needs)[0] if needs else None,
        limits=caller.portal.limits,
    )


def _to_the_day(day: OwnDay, kind: TableKind) -> Response:
    return see_other(f"{day_address(day.area_name, day.date)}?sent={kind}")


def _name_of(file: UploadFile) -> str:
    """It goes into the receipt and onto the staff's pages."""
    name = PureWindowsPath(file.filename or "").name
    return "".join(char if char.isprintable() else " " for char in name)[-_MOST_NAME_LENGTH:]
