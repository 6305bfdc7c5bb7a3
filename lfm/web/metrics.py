"""The store's state for Prometheus, read afresh at each scrape."""

from collections import Counter
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from lfm.store import Store
from lfm.web.areas import Area
from lfm.workday.day_state import DayState
from lfm.workday.verdict import LABELS

_GAUGES = {
    "cleared": "1 if tomorrow has a cleared run, with or without violations",
    "safe": "1 if tomorrow's dispatch keeps every limit on the latest inputs, and is approved or can still be",
    "approved": "1 if tomorrow has an approved run",
    "overdue": "1 if tomorrow has no cleared run and its deadline has passed",
    "violations": "Limits exceeded on the latest inputs, counted by step",
    "limits_exceeded": "The same, with each limit counted once, as the pages do",
    "risk": "The chance that a limit is exceeded, in the worst step",
    "activated_kwh": "Flexibility bought",
    "payments_eur": "Payments to providers",
    "net_welfare_eur": "Benefits less payments",
    "voltage_error_pu": "Largest difference between predicted and AC voltage",
    "gap_eur": "What the last linearised problem could still gain",
}


class _Fixed(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def exposition(store: Store, areas: Sequence[Area]) -> bytes:
    counts = Counter((entry.summary.area, entry.summary.status) for entry in store.ended()[1])
    runs = CounterMetricFamily("lfm_runs", "Stored runs, studies included", labels=["area", "status"])
    for name in sorted({name for name, _ in counts} | {area.name for area in areas}):
        for status in LABELS:
            runs.add_metric([name, status], counts[name, status])
    gauges = {name: GaugeMetricFamily(f"lfm_tomorrow_{name}", text, labels=["area"]) for name, text in _GAUGES.items()}
    ended = GaugeMetricFamily("lfm_last_run_timestamp_seconds", "When the latest run ended", labels=["area"])
    stages = GaugeMetricFamily("lfm_last_run_stage_seconds", "The latest run's stages", labels=["area", "stage"])
    for area in areas:
        for name, value in _readings(area.day).items():
            if value is not None:
                gauges[name].add_metric([area.name], float(value))
        if area.latest:
            ended.add_metric([area.name], area.latest.finished_at.timestamp())
            for stage, seconds in area.latest.summary.seconds.items():
                stages.add_metric([area.name, stage], seconds)
    registry = CollectorRegistry()
    registry.register(_Fixed([runs, *gauges.values(), ended, stages]))
    return generate_latest(registry)


def _readings(day: DayState) -> dict[str, float | None]:
    """A day that is not cleared has no figures, rather than zeros."""
    approved = bool(day.run and day.run.approved)
    flags = {"cleared": day.cleared, "safe": day.safe, "approved": approved, "overdue": day.overdue}
    if day.run is None or not day.cleared:
        return dict(flags)
    summary = day.run.summary
    judged = {
        "violations": day.violations,
        "limits_exceeded": day.exceeded.count if day.exceeded else None,
        "risk": day.risk.probability if day.risk else None,
    }
    return flags | judged | {name: getattr(summary, name) for name in _GAUGES.keys() - {*flags, *judged}}
