"""One day cleared by every method or at several confidences, each as a study, and a page that compares them."""

import datetime as dt
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from lfm.comparison.confidence_page import confidence_page
from lfm.comparison.page import comparison_page
from lfm.pipeline.recorded import run_day
from lfm.settings import METHODS
from lfm.store import Store
from lfm.summary import Summary

_LEVELS = (0.8, 0.9, 0.95, 0.99)
# The arguments of `run_day`: area file, date, method, overrides and store.
Runner = Callable[[str, dt.date | None, str, list[str], str], Summary]


@dataclass(frozen=True)
class Comparison:
    """`report` is None if no run cleared."""

    summaries: dict[str, Summary]
    report: Path | None


def compare_methods(
    area_path: Path | str,
    date: dt.date | None = None,
    overrides: Sequence[str] = (),
    home: Path | str | None = None,
    *,
    report: Path | None = None,
    runner: Runner = run_day,
) -> Comparison:
    """A method that is rejected or fails does not stop the others. The page goes to `report`, else into the store."""
    store, summaries = Store(home), {}
    for method in METHODS:
        summaries[str(method)] = summary = runner(str(area_path), date, method, list(overrides), str(store.home))
        date = summary.date  # "tomorrow" must not move on at midnight
    cleared = [summary for summary in summaries.values() if summary.cleared]
    if not cleared:
        return Comparison(summaries, None)
    with ExitStack() as opened:
        views = {summary.method: opened.enter_context(store.open(summary.run_id)) for summary in cleared}
        page = comparison_page(summaries, views)
    return Comparison(summaries, _saved(page, report, store, cleared[0]))


def compare_confidences(
    area_path: Path | str,
    date: dt.date | None = None,
    levels: Sequence[float] | None = None,
    overrides: Sequence[str] = (),
    home: Path | str | None = None,
    *,
    report: Path | None = None,
    runner: Runner = run_day,
) -> Comparison:
    """By `iterated`, without a margin and then at each level. Stops at a run that does not clear."""
    store, summaries = Store(home), {}
    for level in ("none", *map(str, sorted(set(levels or _LEVELS)))):
        settings = [*overrides, f"risk.confidence={level}"]
        summaries[level] = summary = runner(str(area_path), date, "iterated", settings, str(store.home))
        date = summary.date
        if not summary.cleared:
            break
    cleared = [summary for summary in summaries.values() if summary.cleared]
    return Comparison(summaries, _saved(confidence_page(cleared), report, store, cleared[0]) if cleared else None)


def _saved(page: str, report: Path | None, store: Store, first: Summary) -> Path:
    report = report or store.home / "comparisons" / f"{first.run_id}.html"
    report.parent.mkdir(parents=True, exist_ok=True)
    report.write_bytes(page.encode(errors="replace"))
    return report
