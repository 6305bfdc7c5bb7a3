"""The installed program, far from the checkout. Dependencies are borrowed from this environment, to save minutes."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def built_wheel(folder):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", [built_wheel, lambda _: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_copy_clears_the_example(source, tmp_path):
    venv.create(home := tmp_path / "venv", with_pip=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def run(program, *arguments):
        done = subprocess.run([home / "bin" / program, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run("pip", "install", *offline, source(tmp_path / "dist"))
    assert run("python", "-c", "import lfm; print(lfm.__file__)").startswith(str(packages))
    run("lfm", "example", "cigre", "a")
    summary = json.loads(run("lfm", "run", "a/area.toml", "--json", "--home", "store"))
    assert summary["status"] == "cleared"
    assert Path(summary["report"]).stat().st_size > 100_000
