"""Voltages, loadings and taps, before and after the dispatch, and the limits that are exceeded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lfm.report import charts
from lfm.report.blocks import Block, Cell, Figure, Section, Table, Tone
from lfm.report.concerns import KINDS, kind_of
from lfm.report.reading import AFTER, BEFORE, QUANTITY, Reading
from lfm.report.risk import band
from lfm.report.verdict import cure_in_words
from lfm.words import ABSENT, in_unit, number, periods
from lfm.workday.verdict import RATED_PERCENT

_LISTED = 50
_PLOTTED_TAPS = 4
# A limit further than this from every voltage would only flatten the figure.
_NEAR_PU = 0.05


def violations(run: Reading) -> Section | None:
    if run.violations.empty:
        return None
    exceeded = [
        (
            Cell(run.name(row.element, row.element_index), "bad"),
            KINDS[kind_of(row)],
            in_unit(row.quantity, row.value),
            in_unit(row.quantity, row.limit),
            periods(row.steps, run.labels),
        )
        for row in run.violations.head(_LISTED).itertuples()
    ]
    columns = ("Where", "What", ">Worst", ">Limit", "When")
    table = Table("Limits exceeded, worst first", columns, exceeded, total=len(run.violations), wide=False)
    return Section("violations", "Violations", (table, _cures(run)) if run.curable_steps else (table,))


def _cures(run: Reading) -> Table:
    by_step = dict(list(run.shortfalls.groupby("step")))
    rows: list[tuple[str | Cell, ...]] = []
    for step in run.curable_steps:
        if (cure := by_step.get(step)) is None:
            rows.append((run.labels[step], ABSENT, "No plausible volume at any offer place", Cell("no cure", "bad")))
        else:
            check = Cell("confirmed", "good") if cure["cures"].all() else Cell("not confirmed", "warning")
            rows.append((run.labels[step], number(cure["missing_kw"].sum()), cure_in_words(run, cure, 12), check))
    note = "The least volume beyond what was bought. The table shortfalls in lfm sql has every bus."
    return Table("What would cure them", ("Time", ">More (kW)", "Where", "AC check"), rows, note, wide=False)


def voltage_and_loading(run: Reading) -> Section:
    steps = run.query("SELECT * EXCLUDE (run_id, time) FROM step_states")
    losses_kw = 1000 * (run.staged(steps, "mv_losses_mw") + run.staged(steps, "lv_losses_mw"))
    load = charts.before_and_after("", run.staged(steps, "load_mw"), charts.SERIES[0])
    blocks = (
        _voltage(run, steps),
        _loading(run, steps),
        _buses(run),
        _assets(run),
        Figure("Load less flexibility", load, run.layout("Power (MW)")),
        Figure("Losses, MV and LV", charts.before_and_after("", losses_kw, charts.SERIES[3]), run.layout("Power (kW)")),
    )
    lead = "Before is the forecast with nothing bought. After is the AC power flow with the dispatch."
    return Section("grid", "Voltage and loading", blocks, lead)


def _voltage(run: Reading, steps: pd.DataFrame) -> Figure:
    # Limits may differ by bus: these are the ones of the buses that the curves show.
    limits = run.query(
        "SELECT step, arg_min(min_pu, vm_pu) AS lower, arg_max(max_pu, vm_pu) AS upper "
        f"FROM bus_states WHERE {AFTER} GROUP BY step"
    )
    traces = []
    for name, column, side, colour in (
        ("Lowest", "vm_min_pu", "lower", charts.SERIES[0]),
        ("Highest", "vm_max_pu", "upper", charts.SERIES[1]),
    ):
        vm_pu, limit_pu = run.staged(steps, column), run.by_step(limits, side)
        traces += band(run, name, column.replace("_pu", "_{}_pu"), colour, 4)
        traces += charts.before_and_after(name, vm_pu, colour, 4)
        if ((vm_pu - limit_pu) * (1 if side == "lower" else -1) < _NEAR_PU).any():
            traces.append(charts.line(f"{side.title()} limit", limit_pu, charts.BAD, dash="dot", digits=4))
    traces += _violation_marks(run, "element = 'bus'", 4)
    return Figure("Voltage over all buses", traces, run.layout("Voltage (pu)", hoverformat=".4f"))


def _loading(run: Reading, steps: pd.DataFrame) -> Figure:
    traces = []
    for name, column, colour in (("Line", "line", charts.SERIES[0]), ("Transformer", "trafo", charts.SERIES[1])):
        percent = run.staged(steps, f"max_{column}_loading_percent")
        traces += charts.before_and_after(name, percent, colour, 1) if percent.any() else []
    traces.append(charts.line("Rating", np.full(run.day.steps, 100), charts.BAD, dash="dot"))
    traces += _violation_marks(run, f"{QUANTITY} IN ('loading', 'new_overload')", 1)
    return Figure("Highest loading", traces, run.layout("Loading (%)", hoverformat=".1f"))


def _violation_marks(run: Reading, condition: str, digits: int) -> list[dict]:
    if run.violations.empty:
        return []
    worst = run.query(
        f'SELECT step, arg_max(value, abs(value - "limit")) AS value FROM remaining WHERE {condition} GROUP BY step'
    )
    return [charts.marks("Violation", run.by_step(worst, "value"), charts.BAD, "x", digits=digits)] * (len(worst) > 0)


def _exceeded(run: Reading) -> set[tuple[str, int]]:
    return set(zip(run.violations["element"], run.violations["element_index"], strict=True))


def _buses(run: Reading) -> Table:
    nearest = run.query(f"""
        WITH worst AS (
            SELECT bus, min(margin) AS margin, arg_min(step, margin) AS step, count(*) OVER () AS total
            FROM (SELECT bus, step, least(vm_pu - min_pu, max_pu - vm_pu) AS margin FROM bus_states WHERE {AFTER})
            WHERE margin IS NOT NULL GROUP BY bus ORDER BY 2, bus LIMIT {_LISTED}
        )
        SELECT bus, step, total,
            any_value(vm_pu) FILTER ({BEFORE}) AS before, any_value(vm_pu) FILTER ({AFTER}) AS after,
            any_value(if(vm_pu - min_pu < max_pu - vm_pu, min_pu, max_pu)) FILTER ({AFTER}) AS "limit"
        FROM worst JOIN bus_states USING (bus, step) GROUP BY ALL ORDER BY min(margin), bus
    """)
    exceeded = _exceeded(run)
    rows = [
        (
            run.name("bus", row.bus),
            run.labels[row.step],
            number(row.before, 4),
            Cell(number(row.after, 4), "bad" if ("bus", row.bus) in exceeded else None),
            number(row.limit, 3),
        )
        for row in nearest.itertuples()
    ]
    columns = ("Bus", ">At", ">Before (pu)", ">After (pu)", ">Limit (pu)")
    return Table("Buses nearest to a limit", columns, rows, total=max(nearest["total"], default=0), wide=False)


def _assets(run: Reading) -> Table:
    exceeded = _exceeded(run)

    def tone(element: str, index: int, percent: float) -> Tone | None:
        return "bad" if (element, index) in exceeded else "warning" if percent > RATED_PERCENT else None

    rows = [
        (
            run.name(row.element, row.element_index),
            number(row.before_percent, 1),
            Cell(number(row.after_percent, 1), tone(row.element, row.element_index, row.after_percent)),
            ABSENT if pd.isna(row.peak_step) else run.labels[int(row.peak_step)],
            number(row.limit_percent),
        )
        for row in run.assets.head(_LISTED).itertuples()
    ]
    columns = ("Asset", ">Before (%)", ">After (%)", ">At", ">Limit (%)")
    return Table("Peak loading by asset", columns, rows, total=len(run.assets), wide=False)


def taps(run: Reading) -> Section | None:
    frame = run.query("SELECT element || ' ' || element_index AS name, stage, step, tap_pos FROM taps")
    if frame.empty:
        return None
    moved = run.moved_taps
    lead = "Regulating transformers choose their taps again once the dispatch is in place."
    return Section("taps", "Taps", tuple(_taps(run, frame)), lead + " The dispatch moves none of them." * moved.empty)


def _taps(run: Reading, frame: pd.DataFrame) -> Iterator[Block]:
    moved = run.moved_taps
    moved_first = [f"{row.element} {row.element_index}" for row in moved.itertuples()] + sorted(set(frame["name"]))
    every = list(dict.fromkeys(moved_first))
    names = every[:_PLOTTED_TAPS]
    traces = []
    for key, pair, colour in zip(names, run.staged(frame, "tap_pos", ("name", names)), charts.SERIES, strict=False):
        element, index = key.split()
        name = charts.short(run.name(element, int(index)))
        traces += [t | {"line": t["line"] | {"shape": "hvh"}} for t in charts.before_and_after(name, pair, colour)]
    note = f"{len(names)} of {len(every):,} transformers." * (len(every) > len(names))
    yield Figure(
        "Tap positions", traces, run.layout("Tap position (steps)", dtick=1, hoverformat="g"), note, moved.empty
    )
    if len(moved):
        rows = [
            (run.name(r.element, r.element_index), periods(r.steps, run.labels), number(r.before), number(r.after))
            for r in moved.head(_LISTED).itertuples()
        ]
        columns = ("Transformer", "When", ">Before", ">After")
        yield Table("Taps moved by the dispatch", columns, rows, total=len(moved), wide=False)
