"""One run's file in the store: what its stages add to it, how long each took, and sealing it however it ends."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from lfm.errors import InputRejected, LfmError, Problem
from lfm.pipeline.jobs import Job
from lfm.pipeline.stages import Record
from lfm.report.files import write_report
from lfm.store import AlreadyApproved, Store
from lfm.summary import STAGES, Context, Summary

_log = logging.getLogger(__name__)


class Run:
    """Use it as a context manager: leaving it seals the run, and sets `summary`.

    An error in a stage is not raised past the `with`: it becomes the summary's status and one of its problems.
    """

    summary: Summary

    def __init__(self, store: Store, job: Job) -> None:
        self.store = store
        self._job = job
        self._figures: dict[str, Any] = {"area": job.area, "date": job.date, "method": job.method}
        self._context = Context(study=job.study)
        self._problems: list[Problem] = []
        self._seconds: dict[str, float] = {}
        self._current_stage = "start"

    def __enter__(self) -> Self:
        job = self._job
        with ExitStack() as held:
            held.enter_context(self.store.area_lock(job.area))
            self.writer = self.store.begin(job.area, job.date, job.method, study=job.study)
            self._held = held.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        with self._held:
            if error is None and "reporting" not in self._seconds:
                error = LfmError("the run ended before its last stage")
            self.summary = self._seal_cleared() if error is None else self._seal_stopped(error)
        return isinstance(error, Exception)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._current_stage = name
        _log.info("%s: %s (%d of %d)", self._job.area, name, STAGES.index(name) + 1, len(STAGES))
        started = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[name] = time.perf_counter() - started

    def keep(self, record: Record) -> None:
        for table, frame in record.tables.items():
            if len(frame):
                self.writer.append(table, frame, wait=False)
        self._problems += record.problems
        self._figures |= record.figures or {}

    def note(self, **circumstances: Any) -> None:
        """Keys of the summary's `context`."""
        self._context = Context.model_validate(dict(self._context) | circumstances)

    def summary_so_far(self) -> Summary:
        known = {"problems": tuple(self._problems), "context": self._context, "seconds": self._seconds}
        return Summary.model_validate({"run_id": self.writer.run_id} | known | self._figures)

    def write_report(self, summary: Summary) -> None:
        with self.writer.view(summary) as view:
            write_report(view, self.writer.output_dir)

    def _seal_cleared(self) -> Summary:
        try:
            summary = self.writer.seal(self.summary_so_far()).summary
        except LfmError as error:
            return self._summary_of(error)
        if self._job.settings().approval.automatic and not summary.context.held_back:
            try:
                self.store.approve(summary.run_id, by="approval.automatic")
            except AlreadyApproved as approved:
                _log.warning("%s", approved)
        return summary

    def _summary_of(self, error: BaseException) -> Summary:
        """No figures: a run that stopped has none to rely on."""
        if isinstance(error, InputRejected):
            status, problems = "rejected", error.problems
        else:
            cause = str(error) if isinstance(error, LfmError | OSError) else f"{type(error).__name__}: {error}"
            status, problems = "failed", (Problem("error", f"{self._current_stage}: {cause}"),)
        known = {key: self._figures.get(key) for key in ("area", "date", "method", "steps")}
        known["context"] = self._context
        every = (*problems, *self._problems)
        return Summary.model_validate(
            known | {"run_id": self.writer.run_id, "status": status, "problems": every, "seconds": self._seconds}
        )

    def _seal_stopped(self, error: BaseException) -> Summary:
        if isinstance(error, Exception) and not isinstance(error, LfmError | OSError):
            _log.error("a fault in lfm stopped run %s", self.writer.run_id, exc_info=error)
        summary = self._summary_of(error)
        try:
            self.write_report(summary)
        except Exception as unwritten:  # the failure matters more than its page
            _log.warning("run %s has no report: %s", summary.run_id, unwritten)
        try:
            return self.writer.seal(summary).summary
        except LfmError:  # an unsealed run shows as failed too
            return summary
