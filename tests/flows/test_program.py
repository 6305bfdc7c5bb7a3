import re
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from flows.cli.main import build_app
from tests.released.surface import commands_below

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
COMMANDS = [words for words, _ in commands_below(typer.main.get_command(build_app()))]


def printed(*words):
    result = CliRunner().invoke(build_app(), words)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_version_is_the_projects():
    assert printed("--version") == f"lfm {PROJECT['version']}\n"


def test_help_groups_the_commands_by_job():
    panels = dict(re.findall(r"╭─ ([A-Za-z ]+) ─(.*?)╰", printed("--help"), re.DOTALL))
    assert "Commands" not in panels
    assert re.findall(r"│ ([a-z]+) ", panels["Set up an area"])[:3] == ["example", "showcase", "init"]
    assert " settle " in panels["Order and pay"]


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_no_flag_seems_to_take_a_value(words):
    text = printed(*words, "--help")
    assert "--help" in text and "<bool>" not in text
