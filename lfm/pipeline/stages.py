"""The computing stages. Each takes the values of earlier ones and returns its own, with the tables that record it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lfm.aging.life import with_knees
from lfm.arrays import Floats
from lfm.comparison.opf import clear_by_opf
from lfm.comparison.static import clear_static
from lfm.corrections import WHOLE_LIFE
from lfm.dso.aging_parameters import aging_parameters, thermal_day
from lfm.dso.assessment import assess, violations
from lfm.dso.bounds import Bounds, bounds_of
from lfm.dso.iterated import Iteration
from lfm.dso.limits import SoftLimits
from lfm.dso.one_shot import clear_once
from lfm.dso.orders import as_orders
from lfm.dso.outcome import Outcome, voltage_error_pu
from lfm.dso.requests import Requester
from lfm.dso.risk.confidence import clear_at_confidence
from lfm.dso.risk.statement import state_risk
from lfm.dso.shortfall import shortfalls
from lfm.dso.valuation import Judgement, Valuer, lv_loss_factors_per_mw
from lfm.errors import ComputationFailed, Problem
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities
from lfm.grid.shares import Flows, FlowShares
from lfm.grid.state import GridState
from lfm.inputs.model import DayInputs
from lfm.market.book import Book
from lfm.market.dispatch import dispatch_table, volumes
from lfm.market.highs import MipRules
from lfm.market.prices import held_by, offer_values_eur_per_mwh
from lfm.market.request import VOLTAGE
from lfm.market.request_file import request_bytes
from lfm.market.result import money
from lfm.pipeline import findings, order_findings, tables
from lfm.summary import Extremes

_ROUNDING_SECONDS = 60.0


@dataclass(frozen=True)
class Record:
    """What a stage adds to the run: tables, problems and keys of the summary."""

    tables: tables.Tables
    problems: tuple[Problem, ...] = ()
    figures: dict[str, Any] | None = None


@dataclass(frozen=True)
class Baseline:
    grid: Grid
    state: GridState
    limits: Bounds
    lv_loss_factor_per_mw: Floats
    book: Book


@dataclass(frozen=True)
class Linearisation:
    sensitivities: Sensitivities
    shares: FlowShares
    flows: Flows


def baseline(inputs: DayInputs) -> tuple[Baseline, Record]:
    grid = Grid(inputs)
    state = grid.solve(grid.no_dispatch())
    grid.confirm(state, range(inputs.day.steps))
    limits, factors = bounds_of(grid), lv_loss_factors_per_mw(grid, state)
    book = Book(inputs.offers, inputs.resources, inputs.day, grid.places, grid.supplied(state), inputs.settings.orders)
    stored = tables.power_flow("baseline", grid, limits, state, state.lv_side_mw**2 @ factors)
    return Baseline(grid, state, limits, factors, book), Record(stored, tuple(findings.unsupplied(grid, state, book)))


def sensitivities(base: Baseline) -> tuple[Linearisation, Record]:
    solved, shares = Sensitivities(base.state, base.grid.heats_by_power), FlowShares()
    flows = shares.flows(base.state, base.grid.heats_by_power)
    stored = tables.sensitivities(base.grid, solved, flows, base.lv_loss_factor_per_mw)
    return Linearisation(solved, shares, flows), Record(stored)


def aging(base: Baseline, carried: pd.DataFrame | None) -> tuple[Valuer, Record]:
    grid, state = base.grid, base.state
    parameters = aging_parameters(grid.inputs, grid.assets)
    thermal = thermal_day(grid.inputs, grid.assets, parameters, state.loading_pu, state.energised, carried)
    life_hours = parameters["life_hours"].to_numpy(dtype=float) * (
        np.inf if WHOLE_LIFE in grid.inputs.uncorrected else 1
    )
    thermal = with_knees(thermal, state.loading_pu, life_hours)
    limits = SoftLimits(grid, base.limits, thermal, state)
    valuer = Valuer(grid, thermal, life_hours, limits, base.lv_loss_factor_per_mw, state)
    if not np.isfinite(valuer.baseline.cost_eur).all():
        raise ComputationFailed("the baseline's costs are not finite; check the ratings, lengths and overrides")
    stored = tables.assets(valuer, parameters) | tables.aging("baseline", valuer, valuer.baseline)
    return valuer, Record(stored, figures={"baseline": extremes(grid, valuer.baseline)})


def clearing(base: Baseline, linear: Linearisation, valuer: Valuer) -> tuple[Outcome, Record]:
    book, rules = base.book, base.grid.inputs.settings.clearing
    confidence, deadline = base.grid.inputs.settings.risk.confidence, time.monotonic() + rules.time_limit_seconds

    def requester(valuer: Valuer) -> Requester:
        return Requester(valuer, linear.shares, linear.flows, book.range_mw)

    def iteration(valuer: Valuer) -> Iteration:
        return Iteration(requester(valuer), linear.sensitivities, book, deadline)

    def iterated() -> Outcome:
        if confidence is None:
            return iteration(valuer).run()
        return clear_at_confidence(valuer, linear.sensitivities, iteration, confidence, deadline)

    methods: dict[str, Callable[[], Outcome]] = {
        "iterated": iterated,
        "one-shot": lambda: clear_once(requester(valuer), linear.sensitivities, book, deadline),
        "static-nodal": lambda: clear_static(base.grid, base.state, base.limits, book, zonal=False, deadline=deadline),
        "static-zonal": lambda: clear_static(base.grid, base.state, base.limits, book, zonal=True, deadline=deadline),
        "ac-opf": lambda: clear_by_opf(base.grid, base.state, base.limits, book, deadline=deadline),
    }
    cleared = methods[rules.method]()
    # A search that used up its time has still to be rounded, so that gets a time of its own.
    mip = MipRules(
        rules.mip_gap_eur, rules.mip_node_limit, time.monotonic() + max(rules.time_limit_seconds, _ROUNDING_SECONDS)
    )
    outcome = as_orders(cleared, valuer, requester, book, mip)

    dispatch = dispatch_table(book, outcome.accepted_kw).assign(held_by=np.where(book.supplied, "", "unsupplied"))
    problems = [*outcome.problems, *findings.unsettled(outcome)]
    if outcome.final is not None:
        value = offer_values_eur_per_mwh(book, outcome.final.eur_per_mw)
        tap_bound = np.zeros(book.day.steps, dtype=bool) if outcome.tap_bound is None else outcome.tap_bound
        otherwise = np.where(tap_bound, "tap_change", "not_settled")
        reasons = held_by(book, outcome.accepted_kw, value, otherwise, outcome.unrounded_kw)
        dispatch = dispatch.assign(value_eur_per_mwh=value, held_by=reasons)
        problems += findings.mispriced(reasons, outcome)
    problems += order_findings.of_orders(base.grid, base.state, book, outcome.accepted_kw)
    stored = {"dispatch": dispatch} | tables.prices(base.grid, book, outcome)
    if outcome.request is not None:
        stored["requests"] = pd.DataFrame({"content": [request_bytes(outcome.request)]})
    return outcome, Record(stored, tuple(problems))


def validation(base: Baseline, valuer: Valuer, outcome: Outcome) -> tuple[Judgement, Record]:
    """The day with the dispatch, by AC power flow. Its large tables are stored while `conclusions` works."""
    grid, book, accepted_kw = base.grid, base.book, outcome.accepted_kw
    state = grid.solve(book.dispatch_mw(accepted_kw), [base.state, *filter(None, [outcome.state])])
    pairs = enumerate(zip(state.steps, base.state.steps, strict=True))
    grid.confirm(state, [step for step, (after, before) in pairs if after.voltage is not before.voltage])
    judged = valuer.judge(state)
    stored = tables.power_flow("validated", grid, base.limits, state, judged.lv_losses_mw)
    return judged, Record(stored | tables.aging("validated", valuer, judged))


def conclusions(base: Baseline, valuer: Valuer, outcome: Outcome, judged: Judgement) -> Record:
    """The second half of the validation: the money, the limits that stay exceeded, and the risk."""
    grid, book, accepted_kw, state = base.grid, base.book, outcome.accepted_kw, judged.state
    benefit_eur, payments_eur = valuer.benefit_eur(judged), book.payments_eur(accepted_kw)
    remaining = violations(valuer, judged)
    missing = shortfalls(valuer, state) if len(remaining) else pd.DataFrame({"step": []})
    assessment = assess(valuer, judged, remaining)
    stated = state_risk(valuer, judged, Sensitivities(state, grid.heats_by_power, outcome.sensitivities), remaining)

    predicted_eur, predicted_vm_pu = outcome.predicted_benefit_eur, outcome.predicted_vm_pu
    figures = {
        "status": "cleared_with_violations" if len(remaining) else "cleared",
        **volumes(book, accepted_kw),
        **dict(money(benefit_eur.sum(axis=1), payments_eur)),
        "predicted": None if predicted_eur is None else money(predicted_eur, payments_eur),
        "validated": extremes(grid, judged),
        "remaining": remaining.to_dict("records"),
        "voltage_error_pu": None if predicted_vm_pu is None else voltage_error_pu(predicted_vm_pu, state),
        "gap_eur": outcome.gap_eur,
        "rounds": len(outcome.rounds) or 1,
        "settled": outcome.settled,
        "limit_reached": outcome.limit_reached,
        "assessment": assessment,
        "risk": stated.risk,
    }
    stored = (
        tables.benefits(book, accepted_kw, benefit_eur)
        | {"remaining": remaining, "shortfalls": missing}
        | {"risk_steps": stated.steps, "risk_limits": stated.limits, "risk_shortfalls": stated.missing}
    )
    problems = (
        *findings.overloaded(grid, state, base.limits.max_loading_percent),
        *findings.hot(assessment),
        *findings.unused_network_limits(grid, base.limits, state),
        *findings.incurable(book.day, remaining, missing),
    )
    return Record(stored, problems, figures)


def extremes(grid: Grid, judged: Judgement) -> Extremes:
    state, is_line = judged.state, (grid.assets["element"] == "line").to_numpy()
    return Extremes(
        vm_min_pu=np.nanmin(state.vm_pu),
        vm_max_pu=np.nanmax(state.vm_pu),
        max_line_loading_percent=100 * state.current_pu[:, is_line].max(initial=0),
        max_trafo_loading_percent=100 * state.current_pu[:, ~is_line].max(initial=0),
        voltage_penalty_eur=judged.cost_eur[VOLTAGE].sum(),
    )
