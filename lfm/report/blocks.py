"""What pages are made of. The macros in `templates/blocks.html` turn these into HTML."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lfm.workday.verdict import Notice as Notice
from lfm.workday.verdict import Tone as Tone

Trace = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """A table cell with a link, a second line or a tone. A tone shows as a symbol as well as a colour."""

    text: str
    tone: Tone | None = None
    href: str | None = None
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """A column whose heading starts with `>` holds numbers. `total` counts the rows, if not all are given.

    A long table shows its first rows and unfolds the rest. On a phone, each row of a broad one becomes a block.
    """

    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    note: str = ""
    total: int = 0
    wide: bool = True
    footer: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """A Plotly figure. Inside a `Picker`, `traces` has one list for each option."""

    kind: ClassVar[str] = "figure"
    title: str
    traces: Sequence[Trace] | Sequence[Sequence[Trace]]
    layout: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Picker:
    """Figures that follow one drop-down list."""

    kind: ClassVar[str] = "picker"
    label: str
    options: Sequence[str]
    figures: Sequence[Figure]
    note: str = ""


Block = Table | Figure | Picker | Notice


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]
    lead: str = ""
    download: str | None = None


@dataclass(frozen=True)
class Tile:
    """One headline figure."""

    label: str
    value: str
    unit: str = ""
    detail: str = ""
    tone: Tone | None = None


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    detail: str
    tiles: Sequence[Tile] = ()
    notices: Sequence[Notice] = ()
