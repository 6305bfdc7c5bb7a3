"""An area under automatic approval, and what each outlet says of its tomorrow."""

import contextlib
import io
import re
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from flows.alerts.watch import Watch
from flows.cli.display import print_summary
from lfm import run_day
from lfm.examples.cigre import write_cigre
from lfm.inputs.area import read_area
from lfm.workday import timetable
from tests.flows.helpers import TOMORROW, ZONE
from tests.report.pages import Page
from tests.web.conftest import client_of
from tests.web.test_overview import metrics, states

EXACT_FORECASTS = "common_error_percent = 0\nown_error_percent = 0"


@dataclass
class Said:
    terminal: str
    report: str
    overview: str
    run_page: str
    api: dict
    metrics: dict
    alerts: list
    approved: bool

    @property
    def texts(self):
        return self.terminal, self.overview, self.run_page, self.alerts[-1]["text"]

    def agree(self, safe, *, in_report=True, otherwise="Not safe"):
        """The report is sealed with its run, so it cannot know what happened later."""
        for text in (self.terminal, self.overview, self.run_page, *([self.report] * in_report)):
            assert (" Safe" in text, otherwise in text) == (safe, not safe), text
        assert (self.api["safe"], self.metrics["safe"]) == (safe, safe)
        alarmed = bool(self.alerts) and self.alerts[-1]["kind"] in ("violations", "deadline", "risk")
        assert alarmed != safe


class Site:
    def __init__(self, folder, store, webhook, approval="automatic = true", risk=EXACT_FORECASTS):
        self.store, self.webhook = store, webhook
        self.file = write_cigre(folder)
        text = self.file.read_text().replace("Europe/Berlin", ZONE)
        text += f"\n[risk]\n{risk}"
        self.file.write_text(f'{text}\n[approval]\n{approval}\n[schedule]\nrun_at = "06:00"\ndeadline = "23:00"\n')
        self.deadline = timetable.deadline(self.area.settings, TOMORROW)

    @property
    def area(self):
        return read_area(self.file)

    def run(self, date=TOMORROW, **options):
        return run_day(self.file, date, home=self.store.home, **options)

    def terminal(self, summary, now=None):
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            mock.patch("flows.cli.display.now", lambda: now or timetable.now()),
        ):
            print_summary(self.store, summary)
        return out.getvalue()

    def said(self, summary, now=None):
        now = now or timetable.now()
        Watch(self.store, self.area).check(now)
        client = client_of(self.store, now)
        card = re.search("<tbody.*</tbody>", client.get("/").text, re.DOTALL)[0]
        return Said(
            terminal=self.terminal(summary, now),
            report=opening(Path(summary.report).read_text(encoding="utf-8")),
            overview=Page(card).text,
            run_page=opening(client.get(f"/runs/{summary.run_id}").text),
            api=states(client)["cigre"],
            metrics={key[0].removeprefix("lfm_tomorrow_"): value for key, value in metrics(client).items()},
            alerts=list(self.webhook.took),
            approved=self.store.find(summary.run_id).approved,
        )


def opening(html):
    return Page(html.split('<div id="tab-market"')[0]).text
