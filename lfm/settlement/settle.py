"""Settling an approved run against meter readings."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import listed, quoted, refuse
from lfm.settlement import misfit, remarks, rule, timing
from lfm.settlement.accuracy import BaselineError, errors_of
from lfm.settlement.baselines import with_baselines, with_sources
from lfm.settlement.meter_files import MeterFiles, read_meter_files
from lfm.settlement.meters import meters_of
from lfm.settlement.order_files import require_binding, stored_orders
from lfm.settlement.other_areas import paid_elsewhere
from lfm.settlement.sent_readings import sent_meter_files
from lfm.settlement.stored_readings import adds_readings, read_readings
from lfm.settlement.terms import Terms, terms_of
from lfm.settlement.versions import Version, add_version, next_entry, read_lines, versions_of
from lfm.store import RunRecord, Store, StoreError, database
from lfm.store.entries import Settlement, now

# What a meter file says of a reading beyond its values.
_ABOUT_READING = ["span_start", "span_steps", "names_area"]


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
    """`is_new` is False if the latest version already said the same. `change_cents` is from the version before.

    It is `final` unless orders wait for a reading, or it is `provisional`: read before delivery.
    """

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
    closed: bool = False
    provisional: bool = False
    final: bool = False
    dry_run: bool = False
    baseline_errors: tuple[BaselineError, ...] = ()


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
    store: Store,
    run_id: str,
    metered: Path | str | None = None,
    reason: str | None = None,
    overrides: Sequence[str] = (),
    *,
    providers: Sequence[str] = (),
    close: bool = False,
    dry_run: bool = False,
) -> Settled:
    """Store a new version of the run's settlement, from a file, a folder of files, or what providers have sent.

    A file settles the whole day, unless `providers` are named. Otherwise the providers that have readings
    are settled, and the others keep their lines. `close` counts what is missing as not delivered.
    `overrides`, such as `files.decimal=,`, say how the files are written where they differ from the area's.
    """
    run = store.find(run_id)
    require_binding(store, run)
    if metered is None:
        files = sent_meter_files(store, run, providers)
        if files.readings.empty and (providers or not close):
            message = "no provider has sent readings that count; give a meter file or a folder of them"
            raise InputRejected([*files.problems, Problem("error", f"{message}. Only closing a whole day needs none")])
    else:
        files = read_meter_files(store, run, Path(metered), overrides)
    if files.readings.empty and metered is not None and Path(metered).is_dir() and not close:
        refuse(f"no file has readings of {run.summary.area} on {run.summary.date}", str(metered))
    return settle_from(store, run, files, reason, providers=providers, close=close, dry_run=dry_run)


def settle_from(
    store: Store,
    run: RunRecord,
    files: MeterFiles,
    reason: str | None,
    *,
    providers: Sequence[str] = (),
    close: bool = False,
    dry_run: bool = False,
) -> Settled:
    """As `settle`, with the files read."""
    orders, terms = stored_orders(store, run.run_id), terms_of(store, run.run_id)
    files = files.only(providers) if providers else files
    if close and not terms.is_past_due(now()):
        raise StoreError(f"the readings of {terms.day.date} are due by {terms.due}; the day can be closed after that")
    orders, late = timing.with_late(store, run, orders, terms.day)
    fresh, readings = _from_files(store, run, terms, orders, files)

    # A dry run only reads, which takes no lock.
    with nullcontext() if dry_run else store.ledger.lock(), database.connect() as connection:
        require_binding(store, store.find(run.run_id))
        history = versions_of(store, run.run_id)
        latest = history[-1] if history else None
        earlier = _earlier(store, latest, terms.day, connection) if latest else None
        version = _held_if_paid(store, run, terms, fresh, readings)
        version = replace(version, lines=version.lines.assign(from_version=len(history) + 1))
        if earlier and not files.is_whole:
            version = _keeping_others(version, earlier, set(files.readings.provider))
        if close or (earlier and earlier.closed):
            version = _closed(version, terms)
        problems = [*version.problems, *late, *remarks.unread(version.lines, terms.day, version.closed, files.name)]
        if latest and earlier:
            problems += remarks.lost(earlier.lines, version.lines, latest.version, files.name)
        version = replace(version, problems=problems)

        entry = next_entry(store, run.run_id, version, terms.penalty_eur_per_mwh, reason)
        is_new = not (latest and earlier and _says_the_same(earlier, version))
        if latest and (is_new or adds_readings(store, latest, version.readings, connection)):
            is_new = True
        elif latest and earlier:
            entry, version = (
                latest,
                replace(version, lines=version.lines.assign(from_version=earlier.lines.from_version)),
            )
        if is_new and not dry_run:
            entry = add_version(store, entry, version)

    return Settled(
        run_id=run.run_id,
        version=entry.version,
        is_new=is_new,
        penalty_eur_per_mwh=terms.penalty_eur_per_mwh,
        net_cents=entry.net_cents,
        change_cents=entry.net_cents - latest.net_cents if latest and is_new else None,
        missing=entry.missing,
        accounts=accounts_of(version.lines, terms.day.step_minutes),
        lines=version.lines,
        problems=tuple(problems),
        closed=entry.closed,
        provisional=entry.provisional,
        final=not entry.missing and not entry.provisional,
        dry_run=dry_run,
        baseline_errors=errors_of(version.readings),
    )


def _from_files(
    store: Store, run: RunRecord, terms: Terms, orders: pd.DataFrame, files: MeterFiles
) -> tuple[Version, pd.DataFrame]:
    """The version that rests on these files alone, and the readings as the rule took them."""
    key = ["provider", "bus", "step"]
    based = with_baselines(store, run.run_id, files.readings, files.name or "")
    about = files.readings[[*key, *_ABOUT_READING]]
    readings = based.readings.astype(about[key].dtypes.to_dict()).merge(about, on=key)
    lines = rule.settle(orders, readings, terms.penalty_eur_per_mwh, terms.day.step_minutes, terms.curve)
    names_area = np.zeros(len(lines), dtype=bool)
    names_area[[i for meter in meters_of(lines, readings[readings.names_area]) for i in meter.orders]] = True
    lines = with_sources(lines, based.readings).assign(names_area=names_area)
    problems = [
        *files.problems,
        *based.problems,
        *_misread_times(lines, readings, terms.day, files),
        *remarks.implausible(lines, files.name),
        *remarks.netted(lines, readings, terms.day, files.name),
        *remarks.rebound(lines, readings, terms.day, files.name),
    ]
    lines = timing.marked_early(lines, terms.day, now(), files.sent_at)
    return Version(lines, based.readings, files.sources, problems, closed=False), readings


def _misread_times(lines: pd.DataFrame, readings: pd.DataFrame, day: DeliveryDay, files: MeterFiles) -> list[Problem]:
    shifts = list(misfit.shifts(lines, readings, day))
    if shifts and files.hours_in_doubt:
        answers = '`files.metering.hours = "clock"` or `files.metering.hours = "elapsed"`'
        refuse(f"the clocks change on {day.date}, and {shifts[0]}; set {answers}", files.name)
    advice = "if it was on time, see files.metering.count_from, .stamps and .timezone"
    return [Problem("warning", f"{shift}; {advice}", files.name) for shift in shifts]


def _held_if_paid(store: Store, run: RunRecord, terms: Terms, version: Version, readings: pd.DataFrame) -> Version:
    held, problems = paid_elsewhere(store, run.summary.area, terms.day, version.lines, readings)
    lines = rule.withheld(version.lines, held, rule.PAID_ELSEWHERE)
    lines = rule.priced(lines, terms.penalty_eur_per_mwh, terms.day.step_minutes)
    return replace(version, lines=lines, problems=[*version.problems, *problems])


def _earlier(store: Store, entry: Settlement, day: DeliveryDay, connection: database.Connection) -> Version:
    lines = read_lines(store, entry, connection).drop(columns=["run_id", "version"])
    lines = lines.assign(time=day.times[lines.step.to_numpy(dtype=int)])
    # A version from before early readings were marked has only its time to show them.
    lines = timing.marked_early(lines, day, entry.at)
    return Version(lines, read_readings(store, entry, connection), (), (), entry.closed)


def _keeping_others(version: Version, earlier: Version, corrected: set[str]) -> Version:
    """Cents are rounded by provider, so one provider's lines do not depend on another's."""

    def merged(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
        parts = [new[new.provider.isin(corrected)], old[~old.provider.isin(corrected)]]
        filled = [part for part in parts if len(part)]
        return pd.concat(filled).sort_values("provider", kind="stable", ignore_index=True) if filled else new

    lines = merged(version.lines, earlier.lines)[version.lines.columns]
    lines = lines.assign(late_kw=version.lines.late_kw)
    return replace(version, lines=lines, readings=merged(version.readings, earlier.readings))


def _closed(version: Version, terms: Terms) -> Version:
    lines = rule.priced(rule.closed(version.lines), terms.penalty_eur_per_mwh, terms.day.step_minutes)
    problems = list(version.problems)
    capped = sorted(set(lines.provider[lines.penalised_kw < version.lines.penalised_kw]))
    if capped and terms.penalty_eur_per_mwh:
        message = f"on a closed day the penalty stops at the order, which lowers that of {listed(map(quoted, capped))}"
        problems.append(Problem("info", message))
    return replace(version, lines=lines, problems=problems, closed=True)


def _says_the_same(earlier: Version, version: Version) -> bool:
    def figures(lines: pd.DataFrame) -> pd.DataFrame:
        amounts = lines[["baseline_kw", "metered_kw", "net_cents", "names_area"]].astype(float)
        return amounts.assign(remark=lines.remark.astype(object).fillna("").astype(str))

    return earlier.closed == version.closed and figures(earlier.lines).equals(figures(version.lines))
