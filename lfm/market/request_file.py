"""The request as a file: one JSON object, gzipped if the name ends in `.gz`. docs/request.md describes it."""

import datetime as dt
import gzip
import io
import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pydantic_core
from scipy import sparse

from lfm.aging.thermal import ThermalDay, ThermalModel
from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.market.book import AS_CLEARED
from lfm.market.request import Assets, Cuts, FlexRequest, Groups, Guidance, Limits, Room, Sizing, Terms
from lfm.settings import Orders
from lfm.summary import COMPONENTS

FORMAT = "lfm-request"
VERSION = 2
MOST_BYTES = 1_000_000_000


def request_bytes(request: FlexRequest) -> bytes:
    """Gzipped. Numbers keep every digit, so that a clearing of the file equals the run's."""
    # Format 2 only where format 1 cannot say it, so that a market operator need not upgrade on the same day.
    needs_2 = request.limits.earlier_eur_per_mw.nnz or np.isfinite(request.assets.thermal.model.knee_c).any()
    needs_2 = needs_2 or request.orders.has_sizes or request.was_shared or request.terms.registered
    needs_2 = needs_2 or request.terms.mip_gap_percent
    document = {"format": FORMAT, "version": VERSION if needs_2 else 1, "components": COMPONENTS} | _plain(request)
    return gzip.compress(pydantic_core.to_json(document, inf_nan_mode="null"), compresslevel=1, mtime=0)


def parse_request(content: bytes, name: str) -> FlexRequest:
    def refuse(message: str) -> InputRejected:
        return InputRejected([Problem("error", message, name)])

    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise refuse(f"a request may hold at most {MOST_BYTES:,} bytes")
        document = json.loads(content)
    except (ValueError, OSError, EOFError, zlib.error, RecursionError) as error:
        raise refuse(f"not a request as `lfm request export` writes it ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise refuse("not a request as `lfm request export` writes it")
    if document.get("version") not in range(1, VERSION + 1):
        raise refuse(
            f"request format {document.get('version')!r} needs a newer lfm; this one reads up to format {VERSION}"
        )
    try:
        return _request(document)
    except KeyError as error:
        raise refuse(f"the request lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise refuse(f"the request is damaged: {error}") from None


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if sparse.issparse(value):
        return {"row_starts": value.indptr.tolist(), "places": value.indices.tolist(), "values": value.data.tolist()}
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


class _Part:
    """One JSON object, whose arrays are checked for shape and range as they are read."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document

    def __getitem__(self, key: str) -> Any:
        value = self._document[key]
        return _Part(value) if isinstance(value, dict) else value

    def __contains__(self, key: str) -> bool:
        return key in self._document

    def array(self, key: str, *shape: int, missing: float = np.nan) -> Any:
        values = np.array(self._document[key], dtype=float)
        if values.size != np.prod(shape) or (values.size and values.shape != shape):
            raise ValueError(f"{key} should have the shape {shape}")
        values = np.where(np.isnan(values), missing, values).reshape(shape)
        if not (np.isfinite(values) | (values == missing)).all():
            raise ValueError(f"{key} has a value that is not a number")
        return values

    def indices(self, key: str, length: int, count: int) -> Any:
        values = self.array(key, length).astype(np.int64)
        if ((values < 0) | (values >= count)).any():
            raise ValueError(f"{key} points outside the request")
        return values

    def matrix(self, rows: int, places: int) -> sparse.csr_array:
        entries = len(self["values"])
        parts = (self.array("values", entries), self.indices("places", entries, places))
        matrix = sparse.csr_array((*parts, self.indices("row_starts", rows + 1, entries + 1)), shape=(rows, places))
        matrix.check_format()
        return matrix


def _request(document: dict[str, Any]) -> FlexRequest:
    top, calendar = _Part(document), document["day"]
    if document["method"] not in ("iterated", "one-shot") or calendar["step_minutes"] not in (15, 30, 60):
        raise ValueError("its method or step length is unknown")
    day = DeliveryDay(dt.date.fromisoformat(calendar["date"]), calendar["timezone"], calendar["step_minutes"])
    steps, places = day.steps, len(top["buses"])
    groups = _groups(top["groups"], steps, places)
    cuts = len(top["cuts"]["benefit_eur"])
    return FlexRequest(
        area=str(top["area"]),
        day=day,
        method=top["method"],
        buses=top.array("buses", places).astype(np.int64),
        supplied=top.array("supplied", steps, places) > 0,
        origin_mw=top.array("origin_mw", steps, places),
        origin_benefit_eur=top.array("origin_benefit_eur", len(COMPONENTS)),
        value_eur_per_mw=top.array("value_eur_per_mw", len(COMPONENTS), steps, places),
        later_eur_per_mw=top.array("later_eur_per_mw", steps, places),
        groups=groups,
        assets=_assets(top["assets"], day, groups.count),
        limits=_limits(top["limits"], steps, places),
        cuts=Cuts(top["cuts"].array("benefit_eur", cuts), top["cuts"].array("eur_per_mw", cuts, steps, places)),
        guidance=top["guidance"] and _guidance(top["guidance"], steps, places),
        terms=Terms.model_validate(document["terms"]),
        orders=Orders.model_validate(document["orders"]) if "orders" in top else AS_CLEARED,
        sizing=_sizing(top["sizing"], steps, places) if document.get("sizing") else None,
        was_shared=bool(document.get("was_shared")),
    )


def _groups(part: _Part, steps: int, places: int) -> Groups:
    count = len(part["shares"][0]["row_starts"]) - 1 if part["shares"] else 0
    shares = tuple(_Part(layout).matrix(count, places) for layout in part["shares"])
    curvature = (part.array(f"{level}_losses_eur_per_mw2", steps, count) for level in ("mv", "lv"))
    return Groups(shares, part.indices("layout_of_step", steps, len(shares)), *curvature)


def _assets(part: _Part, day: DeliveryDay, groups: int) -> Assets:
    steps, count, thermal = day.steps, len(part["group"]), part["thermal"]
    model = thermal["model"]
    constants = {field.name: model.array(field.name, count) for field in fields(ThermalModel) if field.name != "knee_c"}
    constants["knee_c"] = model.array("knee_c", count, missing=np.inf) if "knee_c" in model else np.full(count, np.inf)
    return Assets(
        ThermalDay(
            ThermalModel(**constants | {"normal_paper": constants["normal_paper"] > 0}),
            thermal.array("outside_c", steps, count),
            thermal.array("start_rise_k", 2, count),
            thermal.array("energised", steps, count) > 0,
            day.step_hours,
        ),
        part.indices("component", count, len(COMPONENTS)),
        part.indices("group", count, groups),
        *(part.array(key, steps, count) for key in ("active_pu", "reactive_pu", "loading_per_mw")),
    )


def _limits(part: _Part, steps: int, places: int) -> Limits:
    rows, cells = len(part["key"]), steps * places
    has_earlier = "earlier_eur_per_mw" in part
    return Limits(
        component=part.indices("component", rows, len(COMPONENTS)),
        key=part.array("key", rows).astype(np.int64),
        step=part.indices("step", rows, steps),
        excess_eur=part.array("excess_eur", rows),
        eur_per_mw=part["eur_per_mw"].matrix(rows, places),
        earlier_eur_per_mw=part["earlier_eur_per_mw"].matrix(rows, cells)
        if has_earlier
        else sparse.csr_array((rows, cells)),
        baseline_eur=part.array("baseline_eur", len(COMPONENTS)),
    )


def _guidance(part: _Part, steps: int, places: int) -> Guidance:
    return Guidance(
        offers_digest=str(part["offers_digest"]),
        accepted_kw=part.array("accepted_kw", len(part["accepted_kw"])),
        lowest_mw=part.array("lowest_mw", steps, places, missing=-np.inf),
        highest_mw=part.array("highest_mw", steps, places, missing=np.inf),
        first_move_mw=float(part.array("first_move_mw", missing=np.inf)),
        keep_choices=bool(part["keep_choices"]),
    )


def _sizing(part: _Part, steps: int, places: int) -> Sizing:
    room, rows = part["room"], len(part["room"]["most_kw"])
    weights = room["weights"].matrix(rows, steps * places)
    return Sizing(
        offers_digest=str(part["offers_digest"]),
        value_eur_per_mw=part.array("value_eur_per_mw", steps, places),
        room=Room(weights, room.array("most_kw", rows), room.array("penalty_eur_per_kw", rows)),
    )
