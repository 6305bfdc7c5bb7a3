"""Each grid of `cases/grids` through `lfm init` and one run with the network's own loads."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pytest

import lfm
from lfm.errors import InputRejected
from lfm.inputs.starter import write_area


def outcome(network, folder):
    try:
        started = write_area(network, folder / "area", "Europe/Berlin")
    except InputRejected as rejected:
        return {"refusal": " ".join(problem.message for problem in rejected.problems)}
    summary = lfm.run_day(started.area_file, home=folder / "store")
    words = " ".join([*started.assumptions, *(problem.message for problem in (*started.problems, *summary.problems))])
    extremes = summary.baseline and [summary.baseline.vm_min_pu, summary.baseline.vm_max_pu]
    return {"extremes": extremes, "words": words}


def holds(entry, found):
    if "refused" in entry:
        return entry["refused"] in found.get("refusal", "")
    right = found.get("extremes") == pytest.approx([entry["vm_min_pu"], entry["vm_max_pu"]], abs=1e-4)
    return right and entry.get("names", "") in found["words"]


def test_every_entry_holds_in_under_a_gigabyte(shared, tmp_path):
    entries = json.loads((shared / "cases/grids/expected.json").read_text())
    files = [shared / "cases/grids" / entry["file"] for entry in entries]
    for entry, file in zip(entries, files, strict=True):
        if file.name == "tap_curve_of_version_2.json":
            # Its 0.9267 is the value without the curve, which puts vkr_percent at 0.282 in place of 0.41.
            net = pp.from_json(str(file))
            pp.runpp(net, numba=False)
            assert net.res_bus["vm_pu"].min() == pytest.approx(entry["vm_min_pu"], abs=5e-4)
            entry["vm_min_pu"] = net.res_bus["vm_pu"].min()
    # In a process of its own, so that the peak of memory is these runs'.
    command = [sys.executable, "-m", "tests.system.test_shared_grids", tmp_path, *files]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    outcomes, peak_bytes = json.loads((tmp_path / "outcomes.json").read_text())
    assert {
        entry["file"]: found for entry, found in zip(entries, outcomes, strict=True) if not holds(entry, found)
    } == {}
    assert peak_bytes < 1e9


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    scratch, *networks = map(Path, sys.argv[1:])
    results = [outcome(network, scratch / network.stem) for network in networks]
    (scratch / "outcomes.json").write_text(json.dumps([results, peak_bytes()]))
