"""The readings that providers have sent themselves. The DSO's own meter files go over them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.submissions import own_places
from lfm.settings import PORTAL, Files
from lfm.settlement.baselines import metered_places
from lfm.settlement.conventions import places_of
from lfm.settlement.meter_files import MeterFiles, joined
from lfm.settlement.readings import Metering, read_metering
from lfm.settlement.stored_readings import figures_of, read_readings
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import RunRecord, RunView, Store, database
from lfm.store.entries import Settlement
from lfm.store.schema import SETTLEMENT_FILE


class SentReader:
    """Reads a provider's table against its own part of one run, alike when it arrives and when it is settled."""

    def __init__(self, store: Store, view: RunView) -> None:
        self.day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
        self._area, self._areas = view.info["area"], {name for name, _ in store.index().current}
        self._places = metered_places(view)
        self._grid = places_of(view, self._places)
        self._declaring = set(
            view.query(
                "SELECT provider FROM dispatch WHERE accepted_kw > 0 "
                "EXCEPT SELECT provider FROM register WHERE baseline <> 'declared'"
            )["provider"]
        )

    def declares(self, provider: str) -> bool:
        """Whether it has orders, and is paid against the baseline in its own table."""
        return provider in self._declaring

    def read(self, provider: str, name: str, content: bytes) -> Metering:
        """Raises `InputRejected`."""
        places = self._places[self._places["provider"] == provider]
        if places.empty:
            refuse(f"{quoted(provider)} was not registered and made no offer for {self.day.date}", name)
        registered = [(provider, int(bus), 0.0, 0.0) for bus in places["bus"]]
        metering = read_metering(
            Source("metering", name, content),
            self.day,
            places,
            Files(),
            own_places(replace(self._grid, registered=registered), provider),
            needs_baseline=self.declares(provider),
            area=self._area,
            areas=self._areas,
            submitter=provider,
        )
        if metering.hours_in_doubt:
            refuse(f"the clocks change on {self.day.date}; give each row's start with its offset from UTC", name)
        if metering.readings["metered_kw"].isna().all():
            refuse(f"the table has no reading for {self.day.date}", name)
        return metering


def sent_meter_files(store: Store, run: RunRecord, wanted: Sequence[str] = ()) -> MeterFiles:
    """Each provider's last table. That of a provider whom the DSO has metered counts only if it is `wanted` by name."""
    assert run.summary.date
    journal = store.journal(run.summary.area, run.summary.date)
    if not (standing := journal.standing("readings")):
        return MeterFiles()
    sent_hashes = {receipt.sha256 for receipt in journal.receipts("readings") if receipt.sha256}
    passed_over = sorted(standing.keys() & _metered_by_dso(store, run.run_id, sent_hashes) - set(wanted))
    problems = []
    if passed_over:
        message = f"{listed(map(quoted, passed_over))} sent readings, but yours stay; name a provider to take its own"
        problems.append(Problem("warning", message, PORTAL))
    store.require_intact(run.run_id)
    with store.open(run.run_id) as view:
        reader = SentReader(store, view)
    found = {}
    for provider, receipt in standing.items():
        if provider in passed_over or (wanted and provider not in wanted):
            continue
        name = f"{PORTAL}/{provider}"
        try:
            found[name] = reader.read(provider, name, journal.content(receipt.sha256 or ""))
        except InputRejected as rejected:  # they fitted the run that was binding when they came
            problems.append(
                Problem("warning", f"these readings do not fit this run, and are left out: {rejected}", name)
            )
    return MeterFiles(
        name=PORTAL,
        readings=joined(found, reader.day),
        sources=tuple((name, one.content) for name, one in found.items()),
        problems=(*problems, *(problem for one in found.values() for problem in one.problems)),
        sent_at={provider: receipt.received_at for provider, receipt in standing.items()},
    )


def _metered_by_dso(store: Store, run_id: str, sent_hashes: Collection[str]) -> set[str]:
    """The providers whose readings in the latest settlement come from the DSO's files."""
    metered: set[str] = set()
    before: Mapping[str, pd.DataFrame] = {}
    with database.connect() as connection:
        for entry in versions_of(store, run_id):
            readings = dict(list(read_readings(store, entry, connection).groupby("provider")))
            sources = _sources(store, entry, connection)
            if all(name.startswith(f"{PORTAL}/") and digest in sent_hashes for name, digest in sources):
                metered -= {name.removeprefix(f"{PORTAL}/") for name, _ in sources}
            else:
                lines = read_lines(store, entry, connection)
                read = set(lines["provider"][(lines["from_version"] == entry.version) & lines["metered_kw"].notna()])
                # Readings without orders leave no line that says where they are from.
                changed = {
                    provider
                    for provider, own in readings.items()
                    if provider not in before or not figures_of(own).equals(figures_of(before[provider]))
                }
                metered = (metered & readings.keys()) | read | changed
            before = readings
    return metered


def _sources(store: Store, entry: Settlement, connection: database.Connection) -> list[tuple[str, str]]:
    table = "settlement_sources"
    rows = database.read(connection, store.checked_path(entry), table, SETTLEMENT_FILE[table])
    return list(zip(rows["name"].to_pylist(), rows["sha256"].to_pylist(), strict=True))
