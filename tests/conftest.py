import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import flows  # noqa: F401  turns telemetry off before a test imports Prefect

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the programs that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder with the published dataset and real feed files, which are not part of this repository."""
    if not os.environ.get("LFM_SHARED"):
        pytest.skip("LFM_SHARED does not name the folder with the published data and feed files")
    return Path(os.environ["LFM_SHARED"]).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_homes(tmp_path_factory):
    """No test touches the user's own store or Prefect server."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LFM_HOME", str(tmp_path_factory.mktemp("lfm-home")))
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect-home")))
        patch.delenv("PREFECT_API_URL", raising=False)
        yield


@pytest.fixture(scope="session")
def lfm_cli():
    """Runs the real program in a process of its own."""

    def run(*arguments, env=None, cwd=None):
        command = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd)

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("LFM_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped where every test must run: {report.longrepr}"
    return report
