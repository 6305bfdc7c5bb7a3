"""The files that a run leaves for people."""

from pathlib import Path

from jinja2 import Environment, PackageLoader

from lfm.export import write_csv
from lfm.store import RunView

_TEMPLATES = Environment(loader=PackageLoader("lfm.report"), autoescape=True)


def write_report(view: RunView, folder: Path) -> None:
    """Write report.html and, for a cleared run, dispatch.csv and prices.csv."""
    page = _TEMPLATES.get_template("report.html").render(summary=view.summary)
    (folder / "report.html").write_text(page, encoding="utf-8")
    if view.summary.cleared:
        write_csv(view.table("dispatch"), folder / "dispatch.csv")
        write_csv(view.table("dlmp"), folder / "prices.csv")
