import datetime as dt
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from lfm.inputs.area import delivery_date, input_files, missing_inputs, read_area, setting_keys
from lfm.inputs.assets import ASSET_KEYS
from lfm.settings import Settings
from tests.inputs.town import DATE, errors

DOCS = Path(__file__).parents[2] / "docs"
AREA = """name = "Süd"
timezone = "Pacific/Kiritimati"
[inputs]
network = "grid\\new.json"
load_p = 'load\\{date}.csv'
prices = "data\\\\prices.csv"
offers = "offers.csv"
"""


@pytest.fixture
def area_file(tmp_path):
    (tmp_path / "area.toml").write_text(AREA, encoding="utf-8")
    return tmp_path / "area.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(area_file, encoding):
    area_file.write_text(AREA, encoding=encoding, newline="\r\n")
    area = read_area(area_file)
    assert area.settings.name == "Süd"
    assert [path.relative_to(area.folder).as_posix() for *_, path in input_files(area, DATE)] == [
        "grid/new.json",
        "load/2026-07-08.csv",
        "data/prices.csv",
        "offers.csv",
    ]


def test_overrides_and_the_stored_form(area_file):
    overrides = [
        "clearing.method=one-shot",
        "voltage.min_pu = 0.95",
        "name=2026",
        "schedule.run_at=13:30",
        "default_date=2026-01-02",
    ]
    settings = read_area(area_file, overrides).settings
    assert (settings.clearing.method, settings.voltage.min_pu, settings.name) == ("one-shot", 0.95, "2026")
    assert settings.schedule.run_at == dt.time(13, 30)
    assert (delivery_date(settings, None), delivery_date(settings, DATE)) == (dt.date(2026, 1, 2), DATE)
    assert Settings.model_validate_json(settings.model_dump_json()) == settings


def test_tomorrow_is_the_areas(area_file):
    before = dt.datetime.now(ZoneInfo("Pacific/Kiritimati")).date()
    found = delivery_date(read_area(area_file).settings, None) - dt.timedelta(days=1)
    assert found in (before, dt.datetime.now(ZoneInfo("Pacific/Kiritimati")).date())


def test_all_wrong_keys_are_listed_with_the_nearest(area_file):
    area_file.write_text(
        AREA + "step_minutes = 15\n[voltage]\nmin_p = 0.9\n[cable]\nlife_hours = 1\n", encoding="utf-8"
    )
    found = {(problem.row, problem.message.partition("; ")[2]) for problem in errors(read_area, area_file)}
    assert found == {
        (8, "did you mean step_minutes?"),
        (10, "did you mean voltage.min_pu?"),
        (11, "did you mean cables?"),
    }


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("timezone=Mars/Olympus", "not a time zone"),
        ("step_minutes=20", "15, 30 or 60"),
        ("voltage.min_pu=1.2", "below max_pu"),
        ("voltage.min_pu=nan", "finite"),
        ("voltage.min_pu=true", "number"),
        ("inputs.prices=entsoe", "needs prices.zone"),
        ("feeds.entsoe_url=http://127.0.0.1/?securityToken=hush", "tokens go in the environment"),
        ("name.first=1", "no keys under it"),
        ("voltage", "KEY=VALUE"),
    ],
)
def test_wrong_values(area_file, override, words):
    (problem,) = errors(read_area, area_file, [override])
    assert words in problem.message
    assert "hush" not in problem.message


def test_broken_toml_names_its_line(area_file):
    area_file.write_text(AREA + "zones = “zones.csv”\n", encoding="utf-8")
    assert errors(read_area, area_file)[0].row == 8


def test_absent_and_empty_files_are_awaited(area_file):
    (area_file.parent / "offers.csv").write_text("hour")
    (area_file.parent / "data").mkdir()
    (area_file.parent / "data/prices.csv").touch()
    assert missing_inputs(read_area(area_file), DATE) == ["grid/new.json", "load/2026-07-08.csv", "data/prices.csv"]


def test_the_reference_names_every_key_and_no_other():
    listed = re.findall(r"^\| `([\w.]+)` \|", (DOCS / "settings.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted({re.sub(r"^files\.\w+\.", "files.INPUT.", key) for key in setting_keys()})
    pages = "".join((DOCS / page).read_text(encoding="utf-8") for page in ("settings.md", "inputs.md"))
    assert [key for key in ASSET_KEYS if f"{key}`" not in pages] == []
