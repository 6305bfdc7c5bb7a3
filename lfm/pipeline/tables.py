"""The stages' values as the store's tables. Each function returns frames by table name."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.dso.bounds import Bounds
from lfm.dso.outcome import MarginalValue, Outcome
from lfm.dso.requests import loss_sensitivities
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.shares import Flows
from lfm.grid.state import GridState
from lfm.inputs.model import DayInputs, Reading, Source
from lfm.market.book import Book
from lfm.summary import COMPONENTS

Tables = dict[str, pd.DataFrame]
_ASSET = ["element", "element_index"]


def sources(files: Iterable[Source]) -> Tables:
    return {
        "sources": pd.DataFrame(asdict(file) | {"sha256": hashlib.sha256(file.content).hexdigest()} for file in files)
    }


def ingested(inputs: DayInputs) -> Tables:
    day = inputs.day
    return {
        "checks": pd.DataFrame(map(asdict, inputs.checks)),
        "table_readings": pd.DataFrame(map(_reading_row, inputs.readings)),
        "prices": step_table(day, price_eur_per_mwh=inputs.price_eur_per_mwh),
        "weather": step_table(day, ambient_c=inputs.ambient_c, soil_c=inputs.soil_c),
        "forecasts": long_table(
            inputs.elements[_ASSET], injection_mw=inputs.injection_mw, injection_mvar=inputs.injection_mvar
        ),
        "offers": inputs.offers.assign(time=day.times[inputs.offers["step"].to_numpy(dtype=int)]),
        "resources": pd.DataFrame(map(asdict, inputs.resources)),
        "buses": _buses(inputs.net, inputs.zones),
        "links": _links(inputs.net),
    } | _baseline_terms(inputs)


def _baseline_terms(inputs: DayInputs) -> Tables:
    frames = {} if inputs.register is None else {"register": inputs.register}
    if inputs.nominations is not None:
        frames["nominations"] = inputs.nominations.assign(time=inputs.day.times[inputs.nominations["step"].to_numpy()])
    return frames


def _reading_row(reading: Reading) -> dict[str, Any]:
    row = asdict(reading)
    nested = {f"{name}_json": json.dumps(row.pop(name), ensure_ascii=False) for name in ("columns", "ignored", "units")}
    return row | nested


def power_flow(stage: str, grid: Grid, limits: Bounds, state: GridState, lv_losses_mw: Floats) -> Tables:
    inputs, is_line = grid.inputs, (grid.assets["element"] == "line").to_numpy()
    is_load = inputs.elements["element"].isin(["load", "motor", "asymmetric_load"]).to_numpy()
    (in_service,) = np.nonzero(inputs.net.bus["in_service"].to_numpy())
    by_bus = {"vm_pu": state.vm_pu, "min_pu": limits.min_pu, "max_pu": limits.max_pu}
    regulated = pd.DataFrame([key[:2] for key in grid.tap_changers.keys], columns=_ASSET)
    frames = {
        "bus_states": long_table(
            pd.DataFrame({"bus": grid.buses[in_service]}),
            **{name: array.take(in_service, axis=1) for name, array in by_bus.items()},
        ),
        "step_states": step_table(
            inputs.day,
            load_mw=-inputs.injection_mw[:, is_load].sum(axis=1) - state.dispatch_mw.sum(axis=1),
            vm_min_pu=np.nanmin(state.vm_pu, axis=1),
            vm_max_pu=np.nanmax(state.vm_pu, axis=1),
            max_line_loading_percent=100 * state.current_pu[:, is_line].max(axis=1, initial=0),
            max_trafo_loading_percent=100 * state.current_pu[:, ~is_line].max(axis=1, initial=0),
            mv_losses_mw=state.losses_mw,
            lv_losses_mw=lv_losses_mw,
        ),
        "taps": long_table(regulated, tap_pos=state.tap_positions),
    }
    return {name: _staged(stage, frame) for name, frame in frames.items()}


def sensitivities(grid: Grid, solved: Sensitivities, flows: Flows, lv_loss_factor_per_mw: Floats) -> Tables:
    mv, lv = loss_sensitivities(solved, flows, lv_loss_factor_per_mw)
    lowest = np.arange(len(grid.buses)) == np.nanargmin(solved.state.vm_pu, axis=1)[:, None]
    voltage = np.concatenate([solved.gradient(step, Weights(vm_pu=1.0 * bus[None])) for step, bus in enumerate(lowest)])
    starts = np.flatnonzero(np.diff(flows.layout_of_step, prepend=-1))
    spans = []
    for first, end in zip(starts, [*starts[1:], len(lowest)], strict=True):
        shares = flows.shares[flows.layout_of_step[first]].tocoo()
        columns = {"first_step": first, "last_step": end - 1, "bus": grid.places[shares.col], "share": shares.data}
        spans.append(grid.assets[_ASSET].iloc[shares.row].assign(**columns))
    places = pd.DataFrame({"bus": grid.places})
    return {
        "sensitivities": long_table(
            places, mv_losses_mw_per_mw=mv, lv_losses_mw_per_mw=lv, lowest_voltage_pu_per_mw=voltage
        ),
        "flow_shares": pd.concat(spans, ignore_index=True),
    }


def assets(valuer: Valuer, parameters: pd.DataFrame) -> Tables:
    table = valuer.grid.assets
    kept = ["replacement_cost_eur", "life_hours", "slow_rise_k", "slow_tau_hours", "fast_rise_k", "fast_tau_hours"]
    bounds = valuer.limits.bounds
    names = ("max_loading_percent", "loading_limit_percent", "max_temperature_c", "max_top_oil_c")
    limits = {name: np.where(np.isfinite(limit := getattr(bounds, name)), limit, np.nan) for name in names}
    frame = table[[*_ASSET, "kind", "rating_mva"]].join(parameters[[*kept, "loss_ratio", "normal_paper"]])
    return {
        "assets": frame.assign(
            name=_names(table["name"]),
            lv_loss_factor_per_mw=valuer.lv_loss_factor_per_mw,
            **limits,
        )
    }


def aging(stage: str, valuer: Valuer, judged: Judgement) -> Tables:
    """The baseline also gives the day's starting temperatures, and the validation its final ones."""
    table, state = valuer.grid.assets, judged.state
    ages = (table["kind"] != "overhead").to_numpy()
    states = long_table(
        table[_ASSET],
        loading_pu=state.loading_pu,
        temperature_c=np.where(ages, judged.aging.temperature_c, np.nan),
        faa=judged.aging.faa * ages,
        aging_cost_eur=judged.aging.cost_eur,
        loading_percent=100 * state.current_pu,
    )
    moment, rise_k = ("start", valuer.thermal.start_rise_k) if stage == "baseline" else ("end", judged.aging.rise_k[-1])
    return {
        "asset_states": _staged(stage, states),
        "thermal_states": table[_ASSET].assign(moment=moment, slow_rise_k=rise_k[0], fast_rise_k=rise_k[1]),
    }


def prices(grid: Grid, book: Book, outcome: Outcome) -> Tables:
    """The DLMP at every bus with an offer, or at every place on a day without offers."""
    day = book.day
    places = np.unique(book.place) if len(book) else np.arange(len(grid.places))

    def dlmp(stage: str, value: MarginalValue) -> pd.DataFrame:
        eur_per_mwh = value.eur_per_mw[:, :, places] / day.step_hours + 0.0
        frame = long_table(
            pd.DataFrame({"bus": grid.places[places]}),
            **{f"{name}_eur_per_mwh": part for name, part in zip(COMPONENTS, eur_per_mwh, strict=True)},
            total_eur_per_mwh=eur_per_mwh.sum(axis=0),
            later_hours_eur_per_mwh=value.later_eur_per_mw[:, places] / day.step_hours,
        )
        if value.margin_eur_per_mw is not None:
            frame["margin_eur_per_mwh"] = value.margin_eur_per_mw[:, places].ravel() / day.step_hours
        return frame.assign(stage=stage, time=day.times[frame["step"].to_numpy()])

    stages = [dlmp(stage, value) for stage, value in (("ex_ante", outcome.ex_ante), ("final", outcome.final)) if value]
    return {
        "dlmp": pd.concat(stages, ignore_index=True) if stages else pd.DataFrame(),
        "rounds": pd.DataFrame({"round": number} | asdict(each) for number, each in enumerate(outcome.rounds, 1)),
    }


def benefits(book: Book, accepted_kw: Floats, benefit_eur: Floats) -> Tables:
    payments_eur = np.bincount(book.step, book.price_eur_per_kw * accepted_kw, minlength=book.day.steps).astype(float)
    parts = {f"{name}_eur": part for name, part in zip(COMPONENTS, benefit_eur, strict=True)}
    return {"benefits": step_table(book.day, **parts, payments_eur=payments_eur)}


def step_table(day: DeliveryDay, **columns: Floats) -> pd.DataFrame:
    return pd.DataFrame({"step": np.arange(day.steps), "time": day.times, **columns})


def long_table(keys: pd.DataFrame, **by_step: Floats) -> pd.DataFrame:
    """Arrays by (step, key) as one row for each pair."""
    steps = len(next(iter(by_step.values())))
    columns: dict[str, Any] = {"step": np.repeat(np.arange(steps, dtype=np.int32), len(keys))}
    for name, column in keys.items():
        if column.dtype == object:
            codes, labels = pd.factorize(column)
            columns[name] = pd.Categorical.from_codes(np.tile(codes, steps), labels)
        else:
            columns[name] = np.tile(column.to_numpy(), steps)
    return pd.DataFrame(columns | {name: array.ravel() for name, array in by_step.items()}, copy=False)


def _staged(stage: str, frame: pd.DataFrame) -> pd.DataFrame:
    frame["stage"] = pd.Categorical.from_codes(np.zeros(len(frame), dtype=np.int8), [stage])
    return frame


def _names(names: pd.Series) -> list[str | None]:
    return [None if pd.isna(name) else str(name) for name in names]


def _buses(net: Any, zones: Mapping[int, str]) -> pd.DataFrame:
    def point(geo: object) -> tuple[float, float]:
        try:
            x, y = json.loads(str(geo))["coordinates"][:2]
            return float(x), float(y)
        except (ValueError, TypeError, KeyError):  # coordinates only serve the diagram
            return np.nan, np.nan

    bus = net.bus[net.bus["in_service"]]
    x, y = np.array([point(geo) for geo in bus.get("geo", [None] * len(bus))]).T
    slacks = [
        *net.ext_grid["bus"][net.ext_grid["in_service"]],
        *net.gen["bus"][net.gen["slack"] & net.gen["in_service"]],
    ]
    columns = {"bus": bus.index, "name": _names(bus["name"]), "vn_kv": bus["vn_kv"].to_numpy(dtype=float)}
    columns["zone"] = np.array([zones.get(index) for index in bus.index], dtype=object)
    return pd.DataFrame(columns | {"x": x, "y": y, "is_slack": bus.index.isin(slacks)})


def _links(net: Any) -> pd.DataFrame:
    switch = net.switch
    couplers = switch[switch["et"] == "b"].assign(in_service=lambda table: table["closed"])
    parts = []
    for element, table, ends, switch_type in (
        ("line", net.line, ("from_bus", "to_bus"), "l"),
        ("trafo", net.trafo, ("hv_bus", "lv_bus"), "t"),
        ("trafo3w", net.trafo3w, ("hv_bus", "mv_bus"), "t3"),
        ("trafo3w", net.trafo3w, ("hv_bus", "lv_bus"), "t3"),
        ("impedance", net.impedance, ("from_bus", "to_bus"), None),
        ("switch", couplers, ("bus", "element"), None),
    ):
        opened = switch.loc[(switch["et"] == switch_type) & ~switch["closed"].astype(bool), "element"]
        is_open = ~table["in_service"].to_numpy(dtype=bool) | table.index.isin(opened)
        from_bus, to_bus = (table[end].to_numpy(dtype=np.int64) for end in ends)
        columns = {"element_index": table.index.to_numpy(dtype=np.int64), "from_bus": from_bus, "to_bus": to_bus}
        parts.append(pd.DataFrame(columns | {"is_open": is_open}).assign(element=element))
    return pd.concat(parts, ignore_index=True)
