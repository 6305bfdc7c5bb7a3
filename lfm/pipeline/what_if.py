"""A stored run's day once more, with what a what-if changes."""

from dataclasses import replace

from lfm.inputs.model import DayInputs, Source
from lfm.inputs.what_if import ROLE, WhatIf, with_settings
from lfm.pipeline.jobs import DayBefore, StoredJob
from lfm.settings import Settings
from lfm.store import RunView, Store


class WhatIfJob(StoredJob):
    """It has the stored run's input bytes, past errors and starting temperatures, so only the change differs."""

    def __init__(self, view: RunView, what_if: WhatIf) -> None:
        super().__init__(view)
        # A new run is made under today's rules, and its replay will be.
        self.uncorrected = ()
        self._what_if = what_if
        self._previous_run_id = view.info["previous_run_id"]
        stale = view.summary.context.stale_inputs
        self._stale = tuple(each for each in view.summary.problems if each.file in stale and "stale" in each.message)

    def settings(self) -> Settings:
        return with_settings(super().settings(), self._what_if.changes)

    def sources(self) -> tuple[Source, ...]:
        return (*(source for source in super().sources() if source.role != ROLE), self._what_if.as_source())

    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore:
        return replace(super().day_before(store, inputs), run_id=self._previous_run_id, problems=self._stale)


def what_if_job(store: Store, what_if: WhatIf) -> WhatIfJob:
    run_id = store.find(what_if.base_run_id).run_id
    store.require_intact(run_id)
    with store.open(run_id) as view:
        return WhatIfJob(view, what_if.model_copy(update={"base_run_id": run_id}))
