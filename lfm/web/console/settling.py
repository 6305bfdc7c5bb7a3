"""Settling an approved run: first as a dry run, then exactly what that showed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import quoted
from lfm.report.blocks import Notice, Table, Tone
from lfm.settlement.settle import Settled
from lfm.settlement.terms import terms_of
from lfm.store import RunRecord, StoreError
from lfm.store.entries import acting_as, now
from lfm.web.console.backend import Backend
from lfm.web.console.forms import OPERATORS_ONLY, Form, FormWithFiles
from lfm.web.console.readings import Readings, Trial, Trials, says_the_same, settle_with
from lfm.web.console.sight import StoreInSight, in_sight
from lfm.web.rendering import render
from lfm.words import number

_TONES: dict[str, Tone] = {"error": "bad", "warning": "warning", "info": "neutral"}
_MOST_FINDINGS = 500
_ELSEWHERE = "some readings are the same as those paid in another area; `lfm settle --dry-run` says what follows"


def settlement_routes(store: StoreInSight, backend: Backend | None) -> APIRouter:
    pages = APIRouter(prefix="/runs/{run_id}/settle", include_in_schema=False, dependencies=OPERATORS_ONLY)
    # Settling takes the whole store, since no reading may be paid in two areas.
    whole, trials = store.whole, Trials()

    def binding_run(run_id: str) -> RunRecord:
        run = store.find(run_id)
        if not run.approved:
            raise HTTPException(409, f"Run {run.run_id} is not the day's approved run, so it cannot be settled.")
        return run

    def ask(request: Request, run: RunRecord, status_code: int = 200, problems: Iterable[Problem] = ()) -> HTMLResponse:
        terms = terms_of(store, run.run_id)
        values: dict[str, Any] = {
            "latest": next(reversed(store.index().settlements.get(run.run_id, ())), None),
            "due": terms.due,
            "may_close": terms.is_past_due(now()),
            "findings": _findings(store, problems),
        }
        return render(request, "console/settle.html", status_code, run=run, **values)

    def show(
        request: Request, run: RunRecord, settled: Settled, trial: str = "", status_code: int = 200, fault: str = ""
    ) -> HTMLResponse:
        values = {"settled": settled, "accounts": _accounts(settled), "findings": _findings(store, settled.problems)}
        return render(request, "console/settled.html", status_code, run=run, trial=trial, fault=fault, **values)

    @pages.get("")
    def choose(request: Request, run_id: str) -> HTMLResponse:
        return ask(request, binding_run(run_id))

    @pages.post("/trial")
    def try_out(request: Request, run_id: str, sent: FormWithFiles) -> HTMLResponse:
        run = binding_run(run_id)
        readings = Readings(run.run_id, sent.files, sent.is_ticked("keep_others"), sent.is_ticked("close"))
        try:
            settled = settle_with(whole, readings, dry_run=True)
        except (InputRejected, StoreError) as error:
            return ask(request, run, 422, _problems_of(error))
        return show(request, run, settled, trials.keep(Trial(sent.by, readings, settled)))

    @pages.post("")
    def confirm(request: Request, run_id: str, sent: Form) -> HTMLResponse:
        run, reason = binding_run(run_id), sent.reason
        if (trial := trials.take(sent.text("trial"), sent.by, run.run_id)) is None:
            return ask(request, run, 409, [Problem("error", "That dry run is used up or too old. Make another.")])
        with acting_as(sent.by):
            try:
                with whole.ledger.lock():
                    fresh = settle_with(whole, trial.readings, dry_run=True)
                    if not says_the_same(trial.settled, fresh):
                        fault = "Nothing was stored: the readings or the settlement changed meanwhile. Check it again."
                        return show(request, run, fresh, trials.keep(replace(trial, settled=fresh)), 409, fault)
                    settled = settle_with(whole, trial.readings, reason, dry_run=False)
            except (InputRejected, StoreError) as error:
                return ask(request, run, 409, _problems_of(error))
            notes = tuple(backend.after_settling(whole, run.run_id)) if backend else ()
        return show(request, run, replace(settled, problems=(*settled.problems, *notes)))

    return pages


def _problems_of(error: InputRejected | StoreError) -> tuple[Problem, ...]:
    return error.problems if isinstance(error, InputRejected) else (Problem("error", str(error)),)


def _findings(store: StoreInSight, problems: Iterable[Problem]) -> list[Notice]:
    """Errors first. A finding that names an area out of sight is told without it."""
    hidden = {quoted(area) for area, _ in store.whole.index().current if not in_sight(area)}
    ordered = sorted(problems, key=lambda problem: list(_TONES).index(problem.severity))
    notices = [
        Notice(_TONES[each.severity], _ELSEWHERE if any(name in each.message for name in hidden) else str(each))
        for each in ordered[:_MOST_FINDINGS]
    ]
    more = len(ordered) - len(notices)
    return [*notices, Notice("neutral", f"There are {more:,} more findings.")] if more else notices


def _accounts(settled: Settled) -> Table:
    columns = ("Provider", ">Ordered kWh", ">Delivered kWh", ">Pay EUR", ">Penalty EUR", ">Net EUR", ">Orders unread")
    rows = [
        (
            account.provider,
            *(number(kwh, 1) for kwh in (account.ordered_kwh, account.delivered_kwh)),
            *(number(cents / 100, 2) for cents in (account.payment_cents, account.penalty_cents, account.net_cents)),
            number(account.missing),
        )
        for account in settled.accounts
    ]
    return Table("By provider", columns, rows)
