import sys

import pytest

from flows.cli.main import main
from lfm.store import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "it's a store")


@pytest.fixture
def lfm(store, monkeypatch, capsys):
    """The program in this process, on `store`: gives the exit code, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lfm", *map(str, arguments), "--home", str(store.home)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return run
