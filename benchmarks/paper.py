"""Prints the paper's Tables I and II beside ours, in Markdown.

lfm example paper paper --data FOLDER
python benchmarks/paper.py paper
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import lfm
from lfm.aging.chords import simulate_chords
from lfm.aging.thermal import Aging, ThermalDay, aging_cost_eur, aging_factor, lagged_rise_k, simulate, ultimate_rise_k
from lfm.arrays import Floats
from lfm.inputs.area import delivery_date, read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.pipeline import stages
from lfm.settings import METHODS

DAYS = ("base", "stress")
# The paper seems to heat secondary transformers by apparent power; lfm's default is current.
AS_IN_THE_PAPER = ["transformers.secondary_loading=apparent_power"]
TAYLOR_POINT_PU = 0.8

# FEQA, cost in EUR, the largest error of FAA, and the largest and the RMS error of the temperature in K.
TABLE_I = {
    ("trafo", "exact"): ("1.338", "446.14"),
    ("trafo", "Taylor"): ("1.249", "416.47", "0.380", "1.736", "0.873"),
    ("trafo", "piecewise-linear"): ("1.340", "446.54", "0.004", "0.002", "0.001"),
    ("line", "exact"): ("0.148", "1.831"),
    ("line", "Taylor"): ("0.125", "1.542", "0.230", "5.779", "2.595"),
    ("line", "piecewise-linear"): ("0.148", "1.834", "0.002", "0.005", "0.003"),
}
# Base day and stress day. The last four are from the paper's text; ours after clearing are by AC power flow.
TABLE_II = {
    "Energy, MWh": ("808.6", "811.3"),
    "Peak load, MW": ("44.3", "44.9"),
    "Start of the peak hour": ("20", "20"),
    "Activated, kWh": ("1417", "2720"),
    "Peak activation, kW": ("560", "592"),
    "Primary aging avoided, EUR": ("23.3", "65.5"),
    "Secondary aging avoided, EUR": ("5.9", "29.1"),
    "Cable aging avoided, EUR": ("4.6", "42.2"),
    "MV losses avoided, EUR": ("46.8", "134.2"),
    "LV losses avoided, EUR": ("22.6", "64.5"),
    "All costs avoided, EUR": ("103.2", "335.5"),
    "Payments, EUR": ("92.4", "258.4"),
    "Net welfare, EUR": ("10.8", "77.1"),
    "Voltage penalty avoided, EUR": ("720", "4330"),
    "Static by node: activated, kWh": ("0", "391"),
    "Static by node: peak, kW": ("0", "227"),
    "Static by zone: activated, kWh": ("0", "459"),
    "Static by zone: peak, kW": ("0", "256"),
    "Trafo 2: loss of life before, h": ("12.2", "19.4"),
    "Trafo 2: loss of life after, h": ("–", "13.7"),
    "Line 0: loss of life before, h": ("3.6", "18.2"),
    "Line 0: loss of life after, h": ("–", "1.6"),
}


def simulate_taylor(day: ThermalDay, loading_pu: Floats) -> Aging:
    """f1, f2 and f3 to first order in K, from that model's own steady state. FAA stays exact."""
    point, step = np.full_like(loading_pu, TAYLOR_POINT_PU), 1e-6
    slope = (ultimate_rise_k(day.model, point + step) - ultimate_rise_k(day.model, point - step)) / (2 * step)
    ultimate_k = ultimate_rise_k(day.model, point) + slope * (loading_pu - point)[:, None]
    rise_k = lagged_rise_k(replace(day, start_rise_k=ultimate_k[0]), ultimate_k)
    temperature_c = day.outside_c + rise_k.sum(axis=1)
    faa = aging_factor(day.model, temperature_c)
    return Aging(rise_k, temperature_c, faa, aging_cost_eur(day, faa))


def table_i(area_file: Path) -> dict[tuple[str, str], tuple[float, ...]]:
    """Trafo 0 and line 0 on the base day, with nothing bought."""
    area = read_area(area_file, AS_IN_THE_PAPER)
    date = delivery_date(area.settings)
    base, _ = stages.baseline(read_inputs(area.settings, date, gather_sources(area, date)))
    valuer, _ = stages.aging(base, None)
    assets, rows = base.grid.assets, {}
    for element in ("trafo", "line"):
        (asset,) = np.nonzero(((assets["element"] == element) & (assets["element_index"] == 0)).to_numpy())
        day, loading_pu = valuer.thermal.take(asset), base.state.loading_pu[:, asset]
        exact = simulate(day, loading_pu)
        rows[element, "exact"] = (exact.faa.mean(), exact.cost_eur.sum())
        for name, model in (("Taylor", simulate_taylor), ("piecewise-linear", simulate_chords)):
            aging = model(day, loading_pu)
            error_k = aging.temperature_c - exact.temperature_c
            errors = (np.abs(aging.faa - exact.faa).max(), np.abs(error_k).max(), np.sqrt(np.mean(error_k**2)))
            rows[element, name] = (aging.faa.mean(), aging.cost_eur.sum(), *errors)
    return rows


def run(area_file: Path, method: str, overrides: Sequence[str], home: Path) -> lfm.Summary:
    summary = lfm.run_day(area_file, method=method, overrides=overrides, home=home)
    if not summary.cleared:
        raise lfm.InputRejected(summary.problems)
    return summary


def table_ii(area_file: Path, home: Path) -> dict[str, float]:
    """One day's column. Money is what the linear program predicts, as in the paper."""
    cleared, nodal, zonal = (
        run(area_file, m, AS_IN_THE_PAPER, home) for m in ("one-shot", "static-nodal", "static-zonal")
    )
    with lfm.Store(home).open(cleared.run_id) as view:
        load_mw = view.query("SELECT load_mw FROM step_states WHERE stage = 'baseline' ORDER BY step")["load_mw"]
        life_hours = view.query("""
            SELECT sum(faa) AS hours FROM asset_states WHERE (element, element_index) IN (('trafo', 2), ('line', 0))
            GROUP BY element, stage ORDER BY element DESC, stage
        """)["hours"]
    money = cleared.predicted
    benefits_eur = list(dict(money.benefit_eur).values())
    figures = (
        *(load_mw.sum(), load_mw.max(), load_mw.idxmax(), cleared.activated_kwh, cleared.peak_kw),
        *(*benefits_eur, sum(benefits_eur), money.payments_eur, money.net_welfare_eur, money.voltage_benefit_eur),
        *(nodal.activated_kwh, nodal.peak_kw, zonal.activated_kwh, zonal.peak_kw, *life_hours),
    )
    return dict(zip(TABLE_II, figures, strict=True))


def like(published: str, ours: float) -> str:
    """Our figure with as many decimals as the published one."""
    return f"{ours:z.{1 if published == '–' else len(published.partition('.')[2])}f}"


def markdown(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join([f"### {title}", "", *(f"| {' | '.join(row)} |" for row in (header, rule, *rows))])


def tables(folder: Path, home: Path) -> Iterator[str]:
    rows = []
    for (element, model), ours in table_i(folder / "base.toml").items():
        cells = [f"{theirs} / {like(theirs, own)}" for theirs, own in zip(TABLE_I[element, model], ours, strict=True)]
        rows.append([f"{element} 0", model, *cells, *["–"] * (5 - len(cells))])
    header = ("Asset", "Model", "FEQA", "Cost, EUR", "Largest FAA error", "Largest error, K", "RMS error, K")
    yield markdown("Table I: aging models, published / ours", header, rows, labels=2)

    base, stress = (table_ii(folder / f"{day}.toml", home) for day in DAYS)
    rows = [
        [name, on_base, like(on_base, base[name]), on_stress, like(on_stress, stress[name])]
        for name, (on_base, on_stress) in TABLE_II.items()
    ]
    header = ("Figure", "Base, published", "Base, ours", "Stress, published", "Stress, ours")
    yield markdown("Table II: the clearing", header, rows)

    rows = []
    for day in DAYS:
        for method in METHODS:
            summary = run(folder / f"{day}.toml", method, (), home)
            money = (f"{eur:z.2f}" for eur in (summary.payments_eur, summary.net_welfare_eur, summary.objective_eur))
            lowest = f"{summary.validated.vm_min_pu:.4f}"
            rows.append([day, f"`{method}`", f"{summary.activated_kwh:.0f}", *money, lowest])
    header = ("Day", "Method", "Activated, kWh", "Payments, EUR", "Net welfare, EUR", "Objective, EUR", "Lowest, pu")
    yield markdown("Every method at the default settings, judged by AC power flow", header, rows, labels=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder that `lfm example paper` wrote")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as home:
        try:
            print("\n\n".join(tables(folder, Path(home))))
        except lfm.LfmError as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
