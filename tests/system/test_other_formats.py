import numpy as np
import pandapower as pp
import pytest
import scipy.io
from pandapower import control
from scipy.optimize import fsolve

from lfm.inputs.network.delivery import gather_network
from lfm.inputs.network.grid_model import read_network
from tests.inputs import town
from tests.inputs.solving import messages, started, voltages_by_name, voltages_pu
from tests.inputs.town import errors

CASE = {
    # number, type, Pd, Qd, Gs, Bs, area, Vm, Va, baseKV, zone, Vmax, Vmin
    "bus": [
        [number, kind, p, q, 0, bs, 1, 1, 0, kv, 1, 1.1, 0.9]
        for number, kind, p, q, bs, kv in [
            (1, 3, 0, 0, 0, 110), (20, 1, 4, 1, 0.5, 20), (7, 1, 3, 1, 0, 20), (9, 1, 1, 0.3, 0, 10)
        ]
    ],
    "gen": [[1, 0, 0, 99, -99, 1.02, 100, 1, 99, 0, *[0] * 11]],
    # from, to, r, x, b, three ratings, ratio, angle, status, two angle limits
    "branch": [
        [20, 1, 0.02, 0.4, 0.004, 25, 0, 0, 1.04, 0, 1, -360, 360],
        [1, 20, 0.02, 0.4, 0, 25, 0, 0, 0.95, 0, 0, -360, 360],
        [20, 7, 0.5, 0.3, 0.002, 10, 0, 0, 0, 0, 1, -360, 360],
        [7, 9, 0.1, 0.9, 0, 0, 0, 0, 0, 0, 1, -360, 360],
    ],
}  # fmt: skip
CIRCUIT = """Clear
New Circuit.town basekv=110 pu=1.02 bus1=top MVAsc3=900 MVAsc1=900
New Transformer.main phases=3 windings=2 buses=[top bar] kvs=[110 21] kvas=[25000 25000] xhl=11 %rs=[.2 .2]
~ %noloadloss=0.06
Redirect Parts\\LINES.dss ! written on Windows
New LoadShape.day npts=24 mult=(file=absent.csv)
New Load.houses bus1=far kv=20 kw=4000 kvar=1000 vmaxpu=1.1 daily=day
New PVSystem.roofs bus1=far kv=20 kva=1500 pmpp=1400 irradiance=1
New Generator.engine bus1=bar kv=20 kw=900 pf=0.95
New Fuse.f monitoredobj=Line.cable ratedcurrent=900
Set VoltageBases=[110 20]
CalcVoltageBases
Open Line.ring 2
Solve
Export Voltages
"""
LINES = "".join(
    f"New Line.{name} bus1=bar bus2=far r1=0.3 x1=0.13 c1=200 length=8 units=km normamps=250\n"
    for name in ("cable", "ring")
)


def matpower_text():
    rows = {name: ";\n".join("\t".join(map(str, row)) for row in table) for name, table in CASE.items()}
    tables = "".join(f"mpc.{name} = [\n{text};\n];\n" for name, text in rows.items())
    return f"function mpc = town\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}"


def by_matpowers_equations():
    bus = np.array(CASE["bus"])
    at = {number: row for row, number in enumerate(bus[:, 0])}
    admittance = np.diag(1j * bus[:, 5] / 100)
    for start, end, r, x, b, *_, ratio, _, status, _, _ in CASE["branch"]:
        series, ratio, ends = 1 / (r + 1j * x), ratio or 1, [at[start], at[end]]
        own = series + 0.5j * b
        admittance[np.ix_(ends, ends)] += status * np.array([[own / ratio**2, -series / ratio], [-series / ratio, own]])

    def voltage(parts):
        return np.append(1.02, parts[:3] + 1j * parts[3:])

    def mismatch(parts):
        power = (voltage(parts) * np.conj(admittance @ voltage(parts)) + (bus[:, 2] + 1j * bus[:, 3]) / 100)[1:]
        return np.append(power.real, power.imag)

    return dict(zip(at, np.abs(voltage(fsolve(mismatch, [1, 1, 1, 0, 0, 0]))), strict=True))


@pytest.mark.parametrize("name", ["town.m", "town.mat"])
def test_a_matpower_case_keeps_its_bus_numbers_and_its_voltages(tmp_path, name):
    (tmp_path / "town.m").write_text(matpower_text())
    tables = {name: np.array(table, dtype=float) for name, table in CASE.items()}
    scipy.io.savemat(tmp_path / "town.mat", {"mpc": {"version": "2", "baseMVA": 100.0, **tables}})
    inputs = started(tmp_path / name, tmp_path)
    assert voltages_pu(inputs).to_dict() == pytest.approx(by_matpowers_equations(), abs=1e-7)
    assert "without a length" in messages(inputs)


def test_a_matpower_case_that_converts_its_units_by_code_is_refused():
    text = matpower_text() + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    assert "savecase" in errors(read_network, town.source("network", text), town.findings())[0].message


def test_sqlite_gives_the_network_and_its_controllers(tmp_path):
    net = town.network()
    control.DiscreteTapControl(net, 0, 1.0, 1.03)
    pp.to_sqlite(net, str(tmp_path / "town.db"))
    inputs = started(tmp_path / "town.db", tmp_path)
    pp.runpp(net, numba=False, run_control=True)
    assert voltages_pu(inputs).tolist() == pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-7)
    assert len(inputs.regulators) == 1


def written_circuit(folder, text=CIRCUIT):
    (folder / "parts").mkdir()
    (folder / "parts/lines.dss").write_text(LINES)
    (folder / "master.dss").write_text(text)
    return folder / "master.dss"


def test_an_opendss_circuit_has_opendss_own_voltages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = started(written_circuit(tmp_path), tmp_path)
    assert not list(tmp_path.rglob("*EXP*"))
    from pandapower.converter.opendss.from_dss import dss

    for line in CIRCUIT.replace("Redirect", f"{LINES}!").replace("(file=absent.csv)", "[1]").splitlines()[:-1]:
        dss.Command(line)
    theirs = dict(zip(dss.Circuit.AllBusNames(), dss.Circuit.AllBusMagPu()[::3], strict=True))
    assert voltages_by_name(inputs)[list(theirs)].to_dict() == pytest.approx(theirs, abs=1e-4)
    assert "Fuse (1)" in messages(inputs)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("DOScmd dir", "is not run"),
        ("New XYCurve.c csvfile=curve.csv", "names another file"),
        ("Redirect absent.dss", "was not found"),
        ("Redirect master.dss", "calls itself"),
        ("New Line.x bus1=bar bus2=far linecode=unknown", "OpenDSS cannot read"),
        ("New Reactor.coil bus1=far kv=20 kvar=6000", "from OpenDSS's own result"),
    ],
)
def test_what_opendss_must_not_run_or_cannot_convert_is_refused(tmp_path, line, words):
    path = written_circuit(tmp_path, CIRCUIT.replace("Set Volt", f"{line}\nSet Volt"))
    assert words in errors(lambda: read_network(gather_network([path]), town.findings()))[0].message
