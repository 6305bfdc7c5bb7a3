"""The tables that a provider sends: offers, resources, baseline and readings."""

from typing import Any

from fastapi import APIRouter, Response

from lfm.portal.api.answers import Standing, Taken
from lfm.portal.api.common import ALWAYS, AS_CSV_TOO, WITH_BODY, Day, Format, Provider, refusals
from lfm.portal.downloads import standing_file
from lfm.portal.own_day import BeforeGate, OwnDay, TableKind
from lfm.portal.parameters import DAY_PATH
from lfm.portal.rows import SUBMITTED, rows_of
from lfm.portal.workers import is_large

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# For each kind: what it is, and a row as an example.
_KINDS: dict[TableKind, tuple[str, dict[str, object]]] = {
    "offers": (
        "What you offer, until gate closure. Several rows for one time are a price ladder.",
        {"time": "17:00", "end": "20:00", "bus": 7, "direction": "up", "p_max_kw": 120, "price_eur_per_mwh": 45},
    ),
    "resources": (
        "One row with the limits that tie your offers together, such as a battery's charge, until gate closure.",
        {"kind": "battery", "capacity_kwh": 400, "initial_kwh": 250},
    ),
    "baseline": (
        "What you would consume without orders, until gate closure. It counts if the register says `nomination`.",
        {"time": "17:00", "baseline_kw": 410},
    ),
    "readings": (
        "What your meter read, once orders are issued. `baseline_kw` is needed if the register says `declared`.",
        {"time": "17:00", "baseline_kw": 410, "metered_kw": 290},
    ),
}
_WHOLLY = "It replaces what you sent before, wholly or not at all. The format is told by the content."

router = APIRouter(prefix=DAY_PATH, tags=["Submissions"], responses=refusals(404, *ALWAYS))


def _table_as_body(example: dict[str, object]) -> dict[str, Any]:
    """FastAPI would parse a declared body before it checks the token, so this one is only described."""
    as_csv = f"{','.join(example)}\n{','.join(map(str, example.values()))}\n"
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": as_csv},
        "application/json": {"schema": {"type": "array", "items": {"type": "object"}}, "example": [example]},
        _XLSX: {"schema": {"type": "string", "format": "binary"}},
    }
    return {"requestBody": {"required": True, "content": content}}


def _add_put(kind: TableKind) -> None:
    about, example = _KINDS[kind]

    @router.put(
        f"/{kind}",
        name=f"send_{kind}",
        description=f"{about} {_WHOLLY}",
        responses=refusals(*WITH_BODY),
        openapi_extra=_table_as_body(example),
    )
    async def send(caller: Provider, day: Day) -> Taken:
        content, received_at = await caller.body()
        submitted = await caller.run(day.submit, kind, content, kind, received_at, large=is_large(content))
        return Taken(receipt=submitted.receipt, findings=list(submitted.findings))


def _add_get(kind: TableKind) -> None:
    answer: Any = Standing[SUBMITTED[kind]]  # type: ignore[valid-type]

    def standing(day: OwnDay) -> Any:
        if (submitted := day.standing(kind)) is None:
            return answer(receipt=None, findings=[], rows=[])
        rows = rows_of(submitted.table, SUBMITTED[kind])
        return answer(receipt=submitted.receipt, findings=list(submitted.findings), rows=rows)

    @router.get(f"/{kind}", name=f"get_{kind}", response_model=answer, responses=AS_CSV_TOO)
    async def get(caller: Provider, day: Day, format: Format) -> Response | Any:
        """What stands now, step by step. The CSV, or the JSON's `rows`, can be changed and sent again."""
        return await (caller.run(standing_file, day, kind) if format == "csv" else caller.run(standing, day))


def _add_delete(kind: BeforeGate) -> None:
    @router.delete(f"/{kind}", name=f"withdraw_{kind}", responses=refusals(409))
    async def withdraw(caller: Provider, day: Day) -> Taken:
        """Until gate closure. The receipt of a withdrawal has no `sha256`."""
        return Taken(receipt=await caller.run(day.withdraw, kind, caller.portal.clock()), findings=[])


for _kind in _KINDS:
    _add_put(_kind)
    _add_get(_kind)
    if _kind != "readings":
        _add_delete(_kind)
