"""The files that a run leaves for people."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from lfm.export import write_csv
from lfm.report import content
from lfm.report.blocks import Panel, Section, Verdict
from lfm.report.page import plotly_gzip, standalone_page
from lfm.report.reading import Reading
from lfm.store import RunView
from lfm.summary import COMPONENTS
from lfm.words import long_date
from lfm.workday.verdict import verdict_of


def write_report(view: RunView, folder: Path) -> None:
    """Write report.html and, for a run that cleared, dispatch.csv and prices.csv."""
    summary = view.summary
    with ThreadPoolExecutor(1) as beside:  # zlib and Arrow leave the interpreter free
        written = []
        if summary.cleared:
            beside.submit(plotly_gzip)  # the page finds the result cached
            written = [beside.submit(write_csv, frame, folder / name) for name, frame in _tables(view).items()]
        verdict, sections, panels = _content(view)
    for file in written:
        file.result()
    about = [f"Run {summary.run_id}", f"method {summary.method}"]
    if view.info["study"]:
        about.insert(0, "A study: it counts for the day only if approved")
    title = f"{summary.area}, {long_date(summary.date)}"
    page = standalone_page(title, " · ".join(about), verdict, sections, panels)
    (folder / "report.html").write_bytes(page.encode(errors="replace"))


def _content(view: RunView) -> tuple[Verdict, list[Section], list[Panel]]:
    """The opening, the sections below it, and the further tabs."""
    verdict = verdict_of(view.summary)
    if not view.summary.cleared:
        return *content.stopped(view.summary, view, verdict), []
    run, choices = Reading(view), content.Choices()
    panels = [Panel(tab.name, tab.title, tab.sections(run, choices)) for tab in content.DETAILS]
    return content.opening(run, verdict), content.SUMMARY.sections(run, choices), panels


def _tables(view: RunView) -> dict[str, pd.DataFrame]:
    names = (f"{name}_eur_per_mwh" for name in (*COMPONENTS, "total", "later_hours", "margin"))
    rounded = ", ".join(f"round({name}, 4) + 0 AS {name}" for name in names)
    prices = view.query(f"SELECT stage, step, time, bus, {rounded} FROM dlmp")
    return {"dispatch.csv": view.table("dispatch"), "prices.csv": prices}
