"""Settling an approved run against a metering file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.offers import Places
from lfm.settlement import rule
from lfm.settlement.baselines import metered_places, needs_declared, with_baselines, with_sources
from lfm.settlement.conventions import files_of, readings_of
from lfm.settlement.order_files import require_binding, stored_orders
from lfm.settlement.readings import read_metering
from lfm.settlement.stored_readings import adds_readings
from lfm.settlement.versions import add_version, read_lines, versions_of
from lfm.store import RunView, Store, database

# A wrong unit is off by a thousand.
_SUSPECT_RATIO = 100


@dataclass(frozen=True)
class Account:
    """One provider's sums. The `missing` orders count in `ordered_kwh` and in nothing else."""

    provider: str
    ordered_kwh: float
    delivered_kwh: float
    deficiency_kwh: float
    missing: int
    payment_cents: int
    penalty_cents: int
    net_cents: int


@dataclass(frozen=True)
class Settled:
    """`is_new` is False if the latest version already said the same. `change_cents` is from the version before."""

    run_id: str
    version: int
    is_new: bool
    penalty_eur_per_mwh: float
    net_cents: int
    change_cents: int | None
    missing: int
    accounts: tuple[Account, ...]
    lines: pd.DataFrame
    problems: tuple[Problem, ...]


def accounts_of(lines: pd.DataFrame, step_minutes: int) -> tuple[Account, ...]:
    hours = step_minutes / 60
    return tuple(
        Account(
            provider=provider,
            ordered_kwh=round(float(own.ordered_kw.sum()) * hours, 8),
            delivered_kwh=round(float(own.delivered_kw.sum()) * hours, 8),
            deficiency_kwh=round(float(own.deficiency_kw.sum()) * hours, 8),
            missing=int((own.status == "missing").sum()),
            payment_cents=int(own.payment_cents.sum()),
            penalty_cents=int(own.penalty_cents.sum()),
            net_cents=int(own.net_cents.sum()),
        )
        for provider, own in lines.groupby("provider")
    )


def settle(
    store: Store, run_id: str, metered: Path | str, reason: str | None = None, overrides: Sequence[str] = ()
) -> Settled:
    """Store a new version of the run's settlement. Each version rests on its own file alone.

    `overrides`, such as `files.decimal=,`, say how the file is written where it differs from the area's files.
    """
    metered = Path(metered)
    record = store.find(run_id)
    require_binding(store, record)
    run_id = record.run_id
    orders = stored_orders(store, run_id)
    with store.open(run_id) as view:
        day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
        penalty = float(view.settings["settlement"]["penalty_eur_per_mwh"])
        offers, needs_baseline = metered_places(view), needs_declared(view)
        files, run_readings = files_of(view, overrides), readings_of(view)
        grid = _places(view, offers)
    metering = read_metering(metered, day, offers, files, grid, run_readings, needs_baseline=needs_baseline)
    based = with_baselines(store, run_id, metering.readings, metered.name)
    lines = with_sources(rule.settle(orders, based.readings, penalty, day.step_minutes), based.readings)

    with store.ledger.lock(), database.connect() as connection:
        require_binding(store, store.find(run_id))
        history = versions_of(store, run_id)
        earlier = read_lines(store, history[-1], connection) if history else None
        readings = ["baseline_kw", "metered_kw", "net_cents"]
        is_new = earlier is None or not earlier[readings].equals(lines[readings])
        is_new = is_new or adds_readings(store, history[-1], based.readings, connection)
        entry = history[-1] if history and not is_new else None
        entry = entry or add_version(
            store, run_id, lines, (metered.name, metering.content), penalty, reason, based.readings
        )

    problems = [*metering.problems, *based.problems]
    problems += [*_missing(lines, day, metered.name), *_implausible(lines, metered.name)]
    if earlier is not None and (lost := int(((earlier.status == "settled") & (lines.status == "missing")).sum())):
        message = f"{lost} of the orders that version {history[-1].version} settled have no reading in this file"
        problems.append(Problem("warning", f"{message}; a correction must hold all the day's readings", metered.name))
    return Settled(
        run_id=run_id,
        version=entry.version,
        is_new=is_new,
        penalty_eur_per_mwh=penalty,
        net_cents=entry.net_cents,
        change_cents=entry.net_cents - history[-1].net_cents if history and is_new else None,
        missing=entry.missing,
        accounts=accounts_of(lines, day.step_minutes),
        lines=lines,
        problems=tuple(problems),
    )


def _places(view: RunView, offers: pd.DataFrame) -> Places:
    """A metering file may name a place in any way that the offers could."""

    def pairs(query: str) -> dict[Any, int]:
        return dict(view.query(query).itertuples(index=False))

    only_one = "GROUP BY name HAVING count(*) = 1 AND name <> ''"
    return Places(
        buses=set(offers.bus),
        trafo_buses=pairs("SELECT element_index, to_bus FROM links WHERE element = 'trafo'"),
        bus_names=pairs(f"SELECT name, min(bus) FROM buses {only_one}"),
        trafo_names=pairs(f"SELECT name, min(element_index) FROM assets WHERE element = 'trafo' {only_one}"),
    )


def _missing(lines: pd.DataFrame, day: DeliveryDay, file: str) -> list[Problem]:
    problems = []
    for provider, own in lines[lines.status == "missing"].groupby("provider"):
        steps = sorted(set(own.step))
        listed = ", ".join(day.describe(step) for step in steps[:4]) + f" and {len(steps) - 4} more" * (len(steps) > 4)
        message = f"the reading or baseline of {provider!r} is missing in {listed}; those orders stay unsettled"
        problems.append(Problem("warning", message, file))
    return problems


def _implausible(lines: pd.DataFrame, file: str) -> list[Problem]:
    """Readings in another unit than the header's would pay in full, or nothing, whatever was delivered."""
    problems = []
    for provider, own in lines[lines.status == "settled"].groupby("provider"):
        ordered_kw = own.ordered_kw.max()
        change_kw = (own.baseline_kw - own.metered_kw).abs().max()
        level_kw = own[["baseline_kw", "metered_kw"]].abs().to_numpy().max()
        if change_kw > _SUSPECT_RATIO * max(ordered_kw, 1) or 0 < level_kw < ordered_kw / _SUSPECT_RATIO:
            figures = f"reach {level_kw:,g} kW and change by up to {change_kw:,g}, for orders of up to {ordered_kw:,g}"
            problems.append(Problem("warning", f"the readings of {provider!r} {figures}; is the unit right?", file))
    return problems
