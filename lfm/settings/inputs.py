"""The sections `[inputs]` and `[files]`: where the tables are, and how they are written."""

from typing import Any, Literal

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
)

from lfm.settings.values import Encoding, Label, Section, TimeZone, one_line

# Values of `inputs.prices` and `inputs.weather` that stand for a service, not a file.
FEEDS = {"prices": "entsoe", "weather": "open-meteo"}
# The value of `inputs.offers` that stands for what providers submit themselves.
PORTAL = "portal"


class InputPaths(Section):
    network: Label
    load_p: Label
    prices: Label
    offers: Label | tuple[Label, ...]
    load_q: Label | None = None
    weather: Label | None = None
    assets: Label | None = None
    zones: Label | None = None
    resources: Label | None = None
    switching: Label | None = None
    voltage_limits: Label | None = None
    providers: Label | None = None
    nominations: Label | None = None
    measured: Label | None = None

    @field_validator("offers", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        """Checked here, since pydantic would report a fault once for each form that the value may have."""
        names = value if isinstance(value, list | tuple) else [value]
        if not names or not all(isinstance(name, str) and one_line(name) for name in names):
            raise ValueError(f'must be a file, a folder, a glob, "{PORTAL}", or a list of these')
        return value

    @property
    def uses_portal(self) -> bool:
        return PORTAL in self._offer_channels

    @property
    def offer_patterns(self) -> list[str]:
        """The files, folders and globs of `offers`."""
        return [name for name in self._offer_channels if name != PORTAL]

    @property
    def _offer_channels(self) -> tuple[str, ...]:
        return (self.offers,) if isinstance(self.offers, str) else self.offers

    def of_a_run(self) -> list[tuple[str, str]]:
        """Each role with each of its values. Measured loads come after delivery, so no run waits for them."""
        values = {role: [value] for role, value in self if value is not None and role != "measured"}
        values["offers"] = self.offer_patterns
        return [(role, value) for role, own in values.items() for value in own]


class TableRules(Section):
    """How one input's table is read. What is stated here goes over what the table shows."""

    # Our name of a column, and the file's header for it.
    columns: dict[str, str] = Field(default_factory=dict)
    # Headers and title lines that mean nothing for the reading.
    ignore: tuple[str, ...] = ()
    units: dict[str, str] = Field(default_factory=dict)
    timezone: TimeZone | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    count_from: Literal[0, 1] | None = None
    hours: Literal["elapsed", "clock"] | None = None
    step_minutes: Literal[5, 10, 15, 30, 60] | None = None
    directions: dict[str, Literal["up", "down"]] = Field(default_factory=dict)


class Files(Section):
    """Answers for tables that do not show by themselves how they are written: for all, and for each input."""

    encoding: Encoding | None = None
    decimal: Literal[".", ","] | None = None
    timezone: TimeZone | None = None
    count_from: Literal[0, 1] | None = None
    on_question: Literal["reject", "warn"] = "reject"
    load_p: TableRules = Field(default_factory=TableRules)
    load_q: TableRules = Field(default_factory=TableRules)
    prices: TableRules = Field(default_factory=TableRules)
    weather: TableRules = Field(default_factory=TableRules)
    offers: TableRules = Field(default_factory=TableRules)
    resources: TableRules = Field(default_factory=TableRules)
    assets: TableRules = Field(default_factory=TableRules)
    zones: TableRules = Field(default_factory=TableRules)
    switching: TableRules = Field(default_factory=TableRules)
    voltage_limits: TableRules = Field(default_factory=TableRules)
    providers: TableRules = Field(default_factory=TableRules)
    nominations: TableRules = Field(default_factory=TableRules)
    measured: TableRules = Field(default_factory=TableRules)
    metering: TableRules = Field(default_factory=TableRules)

    def of(self, role: str) -> TableRules:
        rules = getattr(self, role, None)
        return rules if isinstance(rules, TableRules) else TableRules()

    @model_serializer(mode="wrap")
    def _without_silent_tables(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An input of which nothing is stated leaves no trace in a stored run or a request."""
        return {key: value for key, value in serialise(self).items() if getattr(self, key) != TableRules()}
