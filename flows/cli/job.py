"""The process of a run that an operator started in the console. `lfm/web/console/jobs.py` is the other side."""

import logging
import os
import signal
import sys
from pathlib import Path

from flows.service.child import attach
from flows.service.prefect_session import prefect_session
from lfm.errors import LfmError
from lfm.inputs.area import read_area
from lfm.store import Store, files
from lfm.store.entries import acting_as
from lfm.summary import STAGES, Summary
from lfm.web.console.jobs import ORDER, PROGRESS, Order, Progress

# Beyond the solver's own limit. A run that hangs must not hold its area and the queue for good.
_OTHER_STAGES_SECONDS = 3600


class _Reporter(logging.Handler):
    """Takes the stages from the pipeline's own log, whose line for each has the area and then the stage."""

    def __init__(self, folder: Path) -> None:
        super().__init__(logging.INFO)
        self._folder = folder
        self.progress = Progress()

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, tuple) and len(record.args) > 1 and record.args[1] in STAGES:
            self.progress.stages.append(str(record.args[1]))
            self.write()

    def write(self) -> None:
        files.replace_with(self._folder / PROGRESS, self.progress.model_dump_json().encode(), self._folder)


def main(folder: Path) -> None:
    attach(on_release=lambda: os.kill(os.getpid(), signal.SIGTERM))
    order, reporter = Order.model_validate_json((folder / ORDER).read_bytes()), _Reporter(folder)
    log = logging.getLogger("lfm.pipeline.run")
    log.addHandler(reporter)
    log.setLevel(logging.INFO)
    try:
        with prefect_session("flows.what_if", order.home), acting_as(order.by):
            reporter.progress.run_id = _run(order).run_id
            reporter.write()
    except (LfmError, OSError) as error:
        reporter.progress.error = str(error)
        reporter.write()


def _run(order: Order) -> Summary:
    from flows.day_ahead import NotCleared, run_flow
    from flows.what_if import what_if

    home = str(order.home)
    if order.what_if is None:
        assert order.area_file
        settings = read_area(order.area_file).settings
        if settings.name != order.area:
            raise LfmError(f"{order.area_file.name} is no longer that of {order.area}; start the console again")
        seconds = _OTHER_STAGES_SECONDS + settings.clearing.time_limit_seconds
        return run_flow(str(order.area_file), order.date, home=home, timeout_seconds=seconds)
    with Store(home).open(order.what_if.base_run_id) as view:
        seconds = _OTHER_STAGES_SECONDS + view.settings["clearing"]["time_limit_seconds"]
    try:
        return what_if.with_options(timeout_seconds=seconds)(order.what_if, home)
    except NotCleared as stopped:
        return stopped.summary


if __name__ == "__main__":
    main(Path(sys.argv[1]))
