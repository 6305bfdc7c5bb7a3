"""An OpenDSS circuit as a balanced network, through pandapower's converter, checked against OpenDSS's own solution."""

import copy
import tempfile
import threading
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.network.dss_script import circuit_commands
from lfm.inputs.network.impedances import give_reactance, join_jumpers
from lfm.inputs.network.stand_ins import open_end

_ENGINE = threading.Lock()  # OpenDSS has one circuit for the whole process
_CONVERTED = {"vsource", "line", "reactor", "transformer", "load", "capacitor", "generator", "pvsystem", "storage"}
_NOTABLE_PU, _TOO_FAR_PU = 1e-3, 0.02


def convert_opendss(text: str, file: str, findings: Findings) -> dict[str, Any]:
    if find_spec("opendssdirect") is None:
        refuse("reading an OpenDSS circuit needs lfm's opendss extra, or: pip install opendssdirect.py", file)
    from pandapower.converter.opendss import from_dss

    commands, dss = list(circuit_commands(text, file)), from_dss.dss
    with _ENGINE, tempfile.TemporaryDirectory() as folder:
        dss.Basic.AllowChangeDir(False)
        script = Path(folder, "circuit.dss")
        # The base frequency outlasts a circuit.
        script.write_text("\n".join(["set defaultbasefrequency=60", *(line for _, line in commands)]), "utf-8")
        try:
            net = from_dss.from_opendss(str(script))
        except dss.DSSException as error:
            refuse(f"OpenDSS cannot read the circuit: {str(error).partition('[file:')[0].strip()[:300]}", file)
        report = net.pop("opendss_import")
        if not (net.bus["vn_kv"] > 0).all():
            refuse("some buses have no voltage base; end the script with Set VoltageBases and CalcVoltageBases", file)
        net.f_hz = dss.Solution.Frequency()
        _correct_branches(net, dss)
        _add_injections(net, dss)
        _add_source_impedance(net, dss)
        kinds = Counter(name.partition(".")[0] for name in dss.Circuit.AllElementNames())
    for message in report["warnings"][:20]:
        findings.add("warning", f"pandapower's OpenDSS converter says: {message[:300]}", file)
    if skipped := [f"{kind} ({count:,})" for kind, count in kinds.items() if kind.lower() not in _CONVERTED]:
        findings.add("warning", f"these OpenDSS classes are skipped: {', '.join(skipped)}", file)
    _compare(net, report["vm_pu_opendss"], file, findings)
    return dict(net)


def _bus(net: Any, terminal: str) -> int:
    return int(net.bus.index[net.bus["name"].str.lower() == terminal.partition(".")[0].lower()][0])


def _open_ends(dss: Any) -> list[str]:
    """Of the active element."""
    return [terminal for end, terminal in enumerate(dss.CktElement.BusNames(), 1) if dss.CktElement.IsOpen(end, 0)]


def _correct_branches(net: Any, dss: Any) -> None:
    """The converter overlooks opened ends, a winding's own voltage, no-load losses and a length's missing unit."""
    for index, name in net.switch["name"].items():
        dss.Lines.Name(name)
        net.switch.at[index, "closed"] = not _open_ends(dss)
    net.line["length_known"] = False
    # Series reactors become lines too, after the real ones.
    for index, name in net.line["name"][net.line["name"].isin(dss.Lines.AllNames())].drop_duplicates().items():
        dss.Lines.Name(name)
        net.line.at[index, "length_known"] = dss.Lines.Units() != 0
        for terminal in _open_ends(dss):
            open_end(net, "line", index, _bus(net, terminal))
    for index, trafo in net.trafo.iterrows():
        dss.Transformers.Name(trafo["name"])
        net.trafo.at[index, "in_service"] = not _open_ends(dss)
        iron_percent, magnetising_percent = (float(dss.Properties.Value(name)) for name in ("%noloadloss", "%imag"))
        net.trafo.at[index, "pfe_kw"] = 10 * iron_percent * trafo["sn_mva"]
        net.trafo.at[index, "i0_percent"] = np.hypot(iron_percent, magnetising_percent)
        if dss.CktElement.NumPhases() == 3:
            for winding, terminal in enumerate(dss.CktElement.BusNames(), 1):
                dss.Transformers.Wdg(winding)
                side = "hv" if _bus(net, terminal) == trafo["hv_bus"] else "lv"
                net.trafo.at[index, f"vn_{side}_kv"] = dss.Transformers.kV() * dss.Transformers.Tap()
    for index, name in net.shunt["name"].items():
        dss.Capacitors.Name(name)
        net.shunt.at[index, "q_mvar"] *= np.mean(dss.Capacitors.States())
        if dss.CktElement.NumPhases() == 3:
            net.shunt.at[index, "vn_kv"] = dss.Capacitors.kV()


def _add_injections(net: Any, dss: Any) -> None:
    """The converter drops generators, PV and storage. Each gets the power that OpenDSS solved for."""
    net.load["scaling"] = dss.Solution.LoadMult()
    for label in dss.Circuit.AllElementNames():
        kind, _, name = label.lower().partition(".")
        dss.Circuit.SetActiveElement(label)
        if kind in ("generator", "pvsystem", "storage") and dss.CktElement.Enabled():
            bus, (p_kw, q_kvar) = _bus(net, dss.CktElement.BusNames()[0]), dss.CktElement.TotalPowers()[:2]
            if kind == "storage":
                rated_mwh = float(dss.Properties.Value("kwhrated")) / 1000
                pp.create_storage(net, bus, p_kw / 1000, rated_mwh, q_mvar=q_kvar / 1000, name=name)
            else:
                pp.create_sgen(net, bus, -p_kw / 1000, -q_kvar / 1000, name=name)


def _add_source_impedance(net: Any, dss: Any) -> None:
    """An OpenDSS source holds its voltage behind its short-circuit impedance."""
    dss.Vsources.First()
    bus = int(net.ext_grid.at[0, "bus"])
    kv = net.bus.at[bus, "vn_kv"]
    net.ext_grid.at[0, "vm_pu"] *= dss.Vsources.BasekV() / kv
    r_pu, x_pu = (float(dss.Properties.Value(name)) / kv**2 for name in ("r1", "x1"))
    if np.hypot(r_pu, x_pu) > 1e-6:
        net.ext_grid.at[0, "bus"] = behind = pp.create_bus(net, kv, name="behind the source's impedance")
        pp.create_impedance(net, behind, bus, r_pu, x_pu, sn_mva=1.0, name="source")


def _compare(net: Any, solved_pu: dict[str, float], file: str, findings: Findings) -> None:
    """Unbalance, load models and whatever is skipped all show here."""
    if not solved_pu:
        refuse("OpenDSS finds no solution for the circuit, so its conversion cannot be checked", file)
    trial = copy.deepcopy(net)
    give_reactance(trial)
    join_jumpers(trial, file, Findings())
    pp.runpp(trial, numba=False, lightsim2grid=False, max_iteration=30)
    ours_pu = trial.res_bus["vm_pu"].fillna(0).set_axis(trial.bus["name"].str.lower())
    gap_pu = (pd.Series(solved_pu) - ours_pu).abs().dropna()
    words = f"as a balanced network, bus {quoted(gap_pu.idxmax())} is {gap_pu.max():.4f} pu from OpenDSS's own result"
    if gap_pu.max() > _TOO_FAR_PU:
        refuse(f"{words}; the circuit is too unbalanced, or depends on what is not converted", file)
    if gap_pu.max() > _NOTABLE_PU:
        findings.add("warning", words, file)
