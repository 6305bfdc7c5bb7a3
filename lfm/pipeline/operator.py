"""The two roles apart: the DSO exports a request, and a market operator clears it without the grid."""

import base64
import datetime as dt
import gzip
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs import offer_files
from lfm.inputs.findings import Findings, refuse
from lfm.inputs.gathering import read_offer_files
from lfm.inputs.model import Source
from lfm.inputs.offers import Places, read_offers, read_resources, read_source
from lfm.inputs.pool import Pool
from lfm.market.book import Book
from lfm.market.clearing import clear
from lfm.market.dispatch import dispatch_table, volumes
from lfm.market.highs import Limit
from lfm.market.request import FlexRequest
from lfm.market.request_file import parse_request
from lfm.market.result import money
from lfm.settings import Clearing
from lfm.store import Store
from lfm.summary import Money


class MarketResult(BaseModel):
    """A clearing as the request predicts it. Only the DSO's AC validation can confirm it."""

    model_config = ConfigDict(frozen=True)

    area: str
    date: dt.date
    method: str
    activated_kwh: float
    peak_kw: float
    payments_eur: float
    predicted: Money
    limit_reached: Limit | None
    problems: tuple[Problem, ...]
    dispatch: tuple[dict[str, Any], ...]  # the accepted offers


def export_request(store: Store, run_id: str, path: Path | str) -> None:
    """Write the run's final request as JSON, gzipped if the name ends in `.gz`."""
    store.require_intact(run_id := store.find(run_id).summary.run_id)
    with store.open(run_id) as view:
        summary, requests = view.summary, view.table("requests")
    if not summary.cleared or requests.empty:
        raise LfmError(
            f"run {run_id} ({summary.method}, {summary.status}) has no request; only iterated and one-shot do"
        )
    content = bytes(requests["content"].iloc[0])
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content if Path(path).suffix == ".gz" else gzip.decompress(content))


def clear_request(
    request_path: Path | str, offers_path: Path | str, resources_path: Path | str | None = None
) -> MarketResult:
    """Clear an exported request against a file, folder or glob of offers, within the run's limits or those given.

    Raises `InputRejected` for a file that cannot be used.
    """
    source = read_source("request", request_path)
    request = parse_request(source.content, source.name)
    book, problems = _read_book(request, offers_path, resources_path)
    guidance = request.guidance
    if guidance is not None and guidance.offers_digest != book.digest:
        message = "these are not the offers that the request was issued for; have the DSO validate the result"
        problems += (Problem("warning", message, Path(offers_path).name),)
    elif guidance is not None and len(guidance.accepted_kw) != len(book):
        raise InputRejected(
            [Problem("error", "the request is damaged: its guidance does not fit its offers", source.name)]
        )
    clearing = clear(request, book, time.monotonic() + Clearing().time_limit_seconds)
    dispatch = dispatch_table(book, clearing.accepted_kw)[clearing.accepted_kw > 0]
    return MarketResult(
        area=request.area,
        date=request.day.date,
        method=request.method,
        **volumes(book, clearing.accepted_kw),
        payments_eur=clearing.payments_eur,
        predicted=money(clearing.benefit_eur, clearing.payments_eur),
        limit_reached=clearing.limit_reached,
        problems=problems,
        dispatch=dispatch.assign(time=[moment.isoformat() for moment in dispatch["time"]]).to_dict("records"),
    )


def _read_book(
    request: FlexRequest, offers_path: Path | str, resources_path: Path | str | None
) -> tuple[Book, tuple[Problem, ...]]:
    terms = request.terms
    limits = None if resources_path is None else read_source("resources", resources_path)
    if limits is None and terms.resources_base64 is not None:
        limits = Source("resources", terms.resources_name, base64.b64decode(terms.resources_base64))
    places = Places(
        request.buses.tolist(), terms.trafo_buses, terms.rating_kw, terms.bus_names, terms.trafo_names, terms.registered
    )
    files = _offer_files(Path(offers_path))
    if len(files) == 1:
        offers, problems = read_offers(files[0], request.day, places, terms.offers, terms.files, limits)
        resources, more = ((), ()) if limits is None else read_resources(limits, offers, terms.files)
        problems += more
    else:
        findings = Findings(terms.files)
        pool = Pool([*files, *filter(None, [limits])], request.day, places, terms.offers, False, findings)
        offers, resources = pool.offers_and_resources()
        findings.raise_errors()
        problems = tuple(findings.problems)
    return Book(offers, resources, request.day, request.buses, request.supplied, request.orders), problems


def _offer_files(path: Path) -> list[Source]:
    paths = offer_files.matches(str(path), path) if offer_files.is_pattern(str(path), path) else [(path.name, path)]
    if not paths:
        refuse("there is no offer file", str(path))
    if len(paths) == 1:
        return [read_source("offers", paths[0][1])]
    return read_offer_files(paths, str(path))
