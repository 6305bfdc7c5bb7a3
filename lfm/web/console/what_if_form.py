"""From the what-if form to its changes. Each field has one meaning, so none reaches a path or another setting."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from lfm.inputs.area import describe_fault
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.what_if import Change, LoadChange, SettingChange, SettingKey, SwitchChange, with_settings
from lfm.settings import Settings
from lfm.web.console.forms import Sent
from lfm.web.console.switches import Switch, named

LOAD_RANGE_PERCENT = (-100.0, 300.0)


@dataclass(frozen=True)
class Dial:
    """A setting on the form, from `least` to `most`. The form shows its value times `scale`."""

    key: SettingKey
    label: str
    unit: str
    least: float
    most: float
    scale: float = 1.0

    def value_in(self, settings: Settings) -> float | None:
        section, name = self.key.split(".")
        value: float | None = getattr(getattr(settings, section), name)
        return value

    def in_words(self, value: float | None) -> str:
        return "none" if value is None else f"{value * self.scale:g} {self.unit}"


DIALS = (
    Dial("voltage.min_pu", "Lowest voltage", "pu", 0.5, 1.2),
    Dial("voltage.max_pu", "Highest voltage", "pu", 0.8, 1.5),
    Dial("overload.line_percent", "Loading limit of lines", "%", 10, 500),
    Dial("overload.trafo_percent", "Loading limit of transformers", "%", 10, 500),
    Dial("transformers.max_hot_spot_c", "Hottest transformer winding", "°C", 40, 250),
    Dial("cables.max_core_c", "Hottest cable core", "°C", 40, 250),
    Dial("risk.confidence", "Confidence", "%", 50, 99.9, scale=100),
)


def changes_of(
    sent: Sent, settings: Settings, clock: Sequence[str], switches: Callable[[], list[Switch]]
) -> list[Change]:
    """`clock` holds the time at which each step starts, and the day's end. Raises `InputRejected`."""
    changes: list[Change] = [*_settings(sent, settings), *_load(sent, clock), *_switch(sent, clock, switches)]
    if not changes:
        refuse("nothing is changed; fill in at least one field with a new value", None)
    try:
        with_settings(settings, changes)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        refuse(describe_fault(".".join(map(str, fault["loc"])), fault), None)
    return changes


def _settings(sent: Sent, settings: Settings) -> Iterator[SettingChange]:
    for dial in DIALS:
        if not (text := sent.text(dial.key)):
            continue
        value = None
        if text.lower() != "none" or dial.key != "risk.confidence":
            value = round(_number(text, dial.label, dial.unit, dial.least, dial.most) / dial.scale, 9)
        if value != (before := dial.value_in(settings)):
            words = f"{dial.label.lower()} {dial.in_words(value)} instead of {dial.in_words(before)}"
            yield SettingChange(key=dial.key, value=value, words=words)


def _load(sent: Sent, clock: Sequence[str]) -> Iterator[LoadChange]:
    text = sent.text("load")
    if text and (percent := _number(text, "The change of load", "%", *LOAD_RANGE_PERCENT)):
        first, end, when = _span(sent, "load", clock)
        words = f"load {abs(percent):g} % {'higher' if percent > 0 else 'lower'} {when}"
        yield LoadChange(percent=percent, first_step=first, end_step=end, words=words)


def _switch(sent: Sent, clock: Sequence[str], switches: Callable[[], list[Switch]]) -> Iterator[SwitchChange]:
    if not (text := sent.text("switch")):
        return
    if (state := sent.text("switch_state")) not in ("open", "closed"):
        refuse("say whether the switch is to be open or closed", None)
    switch = named(switches(), text)
    first, end, when = _span(sent, "switch", clock)
    words = f"{switch.label} {state} {when} ({switch.description})"
    yield SwitchChange(index=switch.index, closed=state == "closed", first_step=first, end_step=end, words=words)


def _number(text: str, label: str, unit: str, least: float, most: float) -> float:
    """
    >>> _number("0,95 pu", "", "pu", 0, 1), _number("−5%", "", "%", -9, 9)
    (0.95, -5.0)
    """
    try:
        value = float(text.removesuffix(unit).replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        refuse(f"{label} must be a number from {least:g} to {most:g} {unit}, unlike {quoted(text)}", None)
    return value


def _span(sent: Sent, what: str, clock: Sequence[str]) -> tuple[int, int, str]:
    """The first step, the one after the last, and both in words."""
    start, until = sent.text(f"{what}_from") or clock[0], sent.text(f"{what}_until") or clock[-1]
    if start not in clock or until not in clock:
        refuse(f"the times of the {what} must be those of the day's steps, such as {clock[1]}", None)
    first, end = clock.index(start), clock.index(until)
    if end <= first:
        refuse(f"the change of the {what} must end after it starts, unlike {start} to {until}", None)
    return first, end, "all day" if end - first == len(clock) - 1 else f"from {start} to {until}"
