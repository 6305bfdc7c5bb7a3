"""What the gate has to say of a day's offers.

Each finding is a source of the run, so that it is stored and replayed, and changes the digest of the inputs: the
service clears once more when one appears, and not again while it stays the same.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence

from lfm.inputs.findings import listed, quoted
from lfm.inputs.model import GATE, Source
from lfm.settings import PORTAL
from lfm.store.journal import digest_of
from lfm.words import local_time, some_of

OPEN, LATE, MOVED, UNKEPT, UNUSED = (f"{GATE}.{kind}" for kind in ("open", "late", "moved", "unkept", "unused"))
_SETTING = "market.gate_closure"
_ADMIT = (
    f"To admit it, approve a study with a later gate (--set {_SETTING}=HH:MM), "
    f"or move {_SETTING} in the area file, which is a finding too"
)


def still_open(gate: dt.datetime, zone: str) -> Source:
    text = f"the gate closes at {local_time(gate, zone)}, so these offers are not final"
    return Source(OPEN, _SETTING, text.encode())


def differences(kept: Mapping[str, bytes], now: Mapping[str, bytes], gate: dt.datetime, zone: str) -> Iterator[Source]:
    after = f"after gate closure at {local_time(gate, zone)}"
    for name in sorted({*kept, *now}):
        if name not in now:
            text = f"the file has gone {after}; its offers of then still count. {_ADMIT}"
        elif name not in kept:
            text = f"the file (SHA-256 {digest_of(now[name])[:12]}) has come {after}, and does not count. {_ADMIT}"
        elif kept[name] != now[name]:
            text = (
                f"the file has changed {after} (to SHA-256 {digest_of(now[name])[:12]}); "
                f"its offers of then count. {_ADMIT}"
            )
        else:
            continue
        yield Source(LATE, name, text.encode())


def used_though_late(name: str, gate: dt.datetime, zone: str) -> Source:
    text = f"the file was written after gate closure at {local_time(gate, zone)}; it counts, for lack of a sound one"
    return Source(LATE, name, text.encode())


def moved(closed: dt.datetime, zone: str) -> Source:
    text = f"the gate had closed at {local_time(closed, zone)} and was moved, so later offers may count"
    return Source(MOVED, _SETTING, text.encode())


def unkept(reason: Exception) -> Source:
    text = f"the offer files count as they are, since those of gate closure cannot be kept or read: {reason}"
    return Source(UNKEPT, _SETTING, text.encode(errors="replace"))


def unused_submissions(providers: Sequence[str]) -> Source:
    text = f'the offers that {listed(map(quoted, providers))} submitted do not count, since it does not name "{PORTAL}"'
    return Source(UNUSED, "inputs.offers", text.encode())


def reasons_against_approval(sources: Iterable[Source]) -> Iterator[str]:
    findings = [source for source in sources if source.role.startswith(GATE)]
    if late := list(dict.fromkeys(source.name for source in findings if source.role == LATE)):
        yield f"{some_of(late[:3], len(late))} changed after gate closure"
    reasons = {
        OPEN: "it was cleared before gate closure",
        MOVED: "the gate was moved after it had closed",
        UNUSED: "submissions with a receipt are left out",
        UNKEPT: "the offers of gate closure are not known",
    }
    yield from (reasons[source.role] for source in findings if source.role in reasons)
