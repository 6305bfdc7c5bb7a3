"""The pages of one run."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse

from lfm.audit import diff
from lfm.report import content
from lfm.report.blocks import Block, Notice, Section, Verdict
from lfm.report.reading import Reading
from lfm.store import RunRecord, RunView, Store, StoreError
from lfm.summary import Summary
from lfm.web import audit, offers
from lfm.web.lookup import cleared_run, explained_provider
from lfm.web.parameters import OutcomeFilter, Page
from lfm.web.rendering import Paging, render
from lfm.web.replays import Replays
from lfm.words import local_time
from lfm.workday.day_state import link
from lfm.workday.verdict import RunVerdict

_COMPARABLE = 60
_DETAILS = {tab.name: tab for tab in content.DETAILS}


class _Link(NamedTuple):
    """An entry of the tab bar. It is marked on each of `pages`."""

    title: str
    path: str
    pages: tuple[str, ...]
    anchors: tuple[str, ...] = ()


_SUMMARY = _Link(content.SUMMARY.title, "", ("summary",))
_AUDIT = _Link("Audit", "/audit", ("audit", "diff"))
_LINKS = (
    _SUMMARY,
    _Link("Map", "/grid", ("grid",)),
    *(_Link(tab.title, f"/{tab.name}", (tab.name,), tab.anchors) for tab in content.DETAILS),
    _Link("Offers", "/offers", ("offers", "explain")),
    _AUDIT,
)


def run_routes(store: Store, replays: Replays, judge: Callable[[Summary], RunVerdict]) -> APIRouter:
    pages = APIRouter(prefix="/runs/{run_id}", include_in_schema=False)

    def show(request: Request, tab: str, run: RunRecord, **values: Any) -> HTMLResponse:
        prefect_url = run.prefect_url if (run.prefect_url or "").startswith(("http://", "https://")) else None
        verdict = values.get("verdict") or judge(run.summary)
        # The summary opens with the whole verdict. The other tabs repeat only whether the run counts.
        elsewhere = [notice for notice in verdict.notices if (notice.href or "").startswith("/") and tab != "summary"]
        values |= {
            "verdict": verdict,
            "standing": (*_damage(store, run), *elsewhere),
            "tabs": _LINKS if run.summary.cleared else (_SUMMARY, _AUDIT),
        }
        template = "run_details.html" if tab in _DETAILS else f"run_{tab}.html"
        return render(request, template, run=run, tab=tab, prefect_url=prefect_url, **values)

    def details(name: str) -> Callable[..., HTMLResponse]:
        def page(request: Request, run_id: str, bus: int | None = None, step: int | None = None) -> HTMLResponse:
            run = cleared_run(store, run_id)
            with store.open(run.run_id) as view:
                sections = _DETAILS[name].sections(Reading(view), content.Choices(bus, step, f"{link(run)}/{name}"))
            return show(request, name, run, sections=sections)

        return page

    for name in _DETAILS:
        pages.add_api_route(f"/{name}", details(name))

    @pages.get("")
    def results(request: Request, run_id: str, bus: int | None = None) -> HTMLResponse:
        run = store.find(run_id)
        if bus is not None and run.summary.cleared:
            return details("prices")(request, run.run_id, bus)
        if run.sealed:
            with store.open(run.run_id) as view:
                verdict = judge(view.summary)
                opening, sections = _summary(view, verdict, link(run))
        else:
            verdict = judge(run.summary)
            opening, sections = content.stopped(run.summary, None, verdict)
        return show(request, "summary", run, opening=opening, sections=sections, verdict=verdict)

    @pages.get("/grid")
    def grid(request: Request, run_id: str) -> HTMLResponse:
        return show(request, "grid", cleared_run(store, run_id))

    @pages.get("/offers")
    def offer_list(
        request: Request, run_id: str, provider: str = "", outcome: OutcomeFilter = None, page: Page = 1
    ) -> HTMLResponse:
        run, rows = cleared_run(store, run_id), offers.PAGE_ROWS
        with store.open(run.run_id) as view:
            reading = Reading(view)
            total, found = offers.page_of_offers(reading, provider.strip(), outcome, (page - 1) * rows, rows)
            blocks = [offers.volumes(reading, provider.strip()), offers.offer_table(reading, found)] if total else []
        filters = {"provider": provider, "outcome": outcome, "outcomes": offers.OUTCOMES}
        return show(request, "offers", run, items=blocks, paging=Paging(page, rows, total), **filters)

    @pages.get("/explain")
    def reasons(request: Request, run_id: str, provider: str, page: Page = 1) -> HTMLResponse:
        run = cleared_run(store, run_id)
        explained = explained_provider(store, run.run_id, provider)
        with store.open(run.run_id) as view:
            blocks = list(offers.explanation(Reading(view), explained, page))
        paging = Paging(page, offers.PAGE_ROWS, len(explained.paid_first()))
        return show(request, "explain", run, explained=explained, items=blocks, paging=paging)

    @pages.get("/audit")
    def audit_trail(request: Request, run_id: str) -> HTMLResponse:
        run = store.find(run_id)
        others = [other for other in store.runs(run.summary.area) if other.sealed and other.run_id != run.run_id]
        day = run.summary.date or run.finished_at.date()
        others.sort(key=lambda other: abs((other.summary.date or other.finished_at.date()) - day))
        values = {"others": others[:_COMPARABLE], "running": replays.running, "replay": list(_replay(replays, run))}
        return show(
            request, "audit", run, sections=[audit.approval(store, run), audit.settlement(store, run)], **values
        )

    @pages.post("/replay")
    def start_replay(run_id: str) -> RedirectResponse:
        run = cleared_run(store, run_id)
        replays.start(run.run_id)
        return RedirectResponse(f"{link(run)}/audit#replay", 303)

    @pages.get("/diff")
    def differences(request: Request, run_id: str, before: str) -> HTMLResponse:
        run = store.find(run_id)
        found = diff(store, before.strip(), run.run_id)
        return show(request, "diff", run, before=found.before, items=audit.differences(found))

    @pages.get("/files/{name}")
    def download(run_id: str, name: str) -> FileResponse:
        run = store.find(run_id)
        if name not in run.files:
            raise HTTPException(404, f"run {run.run_id} has no file of that name")
        if not (path := store.file(run.run_id, name)).is_file():
            raise StoreError(f"{name} of run {run.run_id} is gone from the store; run `lfm audit verify`")
        return FileResponse(path, filename=name if name.startswith(run.run_id) else f"{run.run_id}-{name}")

    return pages


def _summary(view: RunView, verdict: RunVerdict, address: str) -> tuple[Verdict, list[Section]]:
    if not view.summary.cleared:
        return content.stopped(view.summary, view, verdict)
    reading = Reading(view)
    opening = content.linked(content.opening(reading, verdict), address)
    return opening, content.SUMMARY.sections(reading, content.Choices())


def _damage(store: Store, run: RunRecord) -> Iterator[Notice]:
    if run.sealed:
        try:
            store.require_intact(run.run_id)
        except StoreError:
            yield Notice("bad", "This run's file is missing or was changed after it was sealed. Run lfm audit verify.")


def _replay(replays: Replays, run: RunRecord) -> Iterator[Block]:
    if finished := replays.finished.get(run.run_id):
        yield Notice("neutral", f"Last replayed on {local_time(finished.at, run.timezone)}.")
        if finished.result:
            yield from audit.replayed(finished.result)
        else:
            yield Notice("bad", f"The replay could not be made: {finished.error}. Try lfm audit replay {run.run_id}")
