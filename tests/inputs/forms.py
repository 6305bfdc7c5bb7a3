"""The ways in which a clean table with an `hour` column comes back from other people's programs."""

import io

import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.area import read_area


def _csv(frame, encoding="utf-8", **options):
    return frame.to_csv(index=False, **options).encode(encoding)


def _binary(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def _timed(frame, day, spell=lambda times: times):
    times = pd.Series(day.times[frame["hour"]], frame.index)
    return frame.assign(hour=spell(times)).rename(columns={"hour": "time"})


def _spelt(pattern, zone=None):
    def save(frame, day):
        return _csv(_timed(frame, day, lambda times: times.dt.tz_convert(zone or day.timezone).dt.strftime(pattern)))

    return save


def _grouped(frame, day):
    def german(value):
        return f"{value:,.12f}".translate(str.maketrans(",.", ".,")) if isinstance(value, float) else value

    return _csv(frame.map(german), sep=";")


def _untidy(frame, day):
    frame = frame.rename(columns=lambda name: f" {name.upper().replace('_', ' ')} ")
    frame.insert(1, "", "")
    header, *rows = _csv(frame, sep=";", decimal=",").decode().splitlines()
    lines = ["Prognose für morgen, Entwurf", "Date;today", "", header, *rows[:5], ";;", "", *rows[5:], "Source: ours"]
    return "\r\n".join(lines).encode("cp1252")


def _workbook_with_title(frame, day):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            pd.DataFrame({"Read me": ["Nothing here"]}).to_excel(book, sheet_name="Notes")
            naive = _timed(frame, day, lambda times: times.dt.tz_localize(None))
            naive.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)
            book.sheets["Data"]["A1"] = "Forecast for tomorrow"

    return _binary(write)


def _several_days(frame, day):
    timed = _timed(frame, day)
    others = [timed.assign(time=timed["time"] + pd.Timedelta(days=days)) for days in (-1, 1)]
    for other in others:
        other[other.select_dtypes("float").columns] *= 0.5
    days = pd.concat([others[0], timed, others[1]])
    return _csv(days.assign(time=days["time"].dt.strftime("%m/%d/%Y %H:%M")))


def _quarter_hours(frame, day):
    timed = _timed(frame, day)
    return _csv(pd.concat([timed.assign(time=timed["time"] + pd.Timedelta(minutes=15 * part)) for part in range(4)]))


FORMS = {
    "bom": lambda frame, day: _csv(frame, "utf-8-sig"),
    "utf-16 with tabs": lambda frame, day: _csv(frame, "utf-16", sep="\t"),
    "utf-16 unmarked": lambda frame, day: _csv(frame, "utf-16-be"),
    "decimal commas": lambda frame, day: b"sep=;\n" + _csv(frame, sep=";", decimal=","),
    "quoted decimal commas": lambda frame, day: _csv(frame, decimal=","),
    "thousands separators": _grouped,
    "titles, gaps, capitals, cp1252": _untidy,
    "shuffled": lambda frame, day: _csv(frame.sample(frac=1, random_state=1).iloc[:, ::-1]),
    "from 1": lambda frame, day: _csv(frame.assign(hour=frame["hour"] + 1)),
    "date and hour": lambda frame, day: _csv(frame.assign(date=f"{day.date:%d.%m.%Y}")),
    "xlsx": lambda frame, day: _binary(frame.to_excel, index=False),
    "xlsx with a title": _workbook_with_title,
    "parquet": lambda frame, day: _binary(_timed(frame, day).set_index("time").to_parquet),
    "iso with offset": _spelt("%Y-%m-%dT%H:%M:%S%z"),
    "utc": _spelt("%Y-%m-%dT%H:%MZ", "UTC"),
    "day first": _spelt("%d/%m/%Y %H:%M"),
    "month first": _spelt("%m/%d/%y %I:%M %p"),
    "month by name": _spelt("%d %b %Y %H:%M"),
    "time of day": _spelt("%H:%M"),
    "several days": _several_days,
    "quarter hours": _quarter_hours,
}


def saved_again(area_file, folder, forms):
    """Overrides that replace an area's five tables by copies in these forms."""
    settings = read_area(area_file).settings
    day = DeliveryDay(settings.default_date, settings.timezone, settings.step_minutes)
    roles = ("load_p", "load_q", "prices", "weather", "offers")
    for role, form in zip(roles, forms, strict=True):
        path = area_file.parent / getattr(settings.inputs, role)
        frame = pd.read_excel(path) if path.suffix == ".xlsx" else pd.read_csv(path)
        (folder / role).write_bytes(FORMS[form](frame, day))
    return [f"inputs.{role}={folder / role}" for role in roles]
