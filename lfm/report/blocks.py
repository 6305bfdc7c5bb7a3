"""What pages are made of. The macros in `templates/blocks.html` turn these into HTML."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from lfm.workday.verdict import Notice as Notice
from lfm.workday.verdict import Tone as Tone

Trace = dict[str, Any]
_COLUMNS_ON_A_PHONE = 3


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

    @property
    def stacks(self) -> bool:
        return len(self.columns) > _COLUMNS_ON_A_PHONE

    @property
    def headings(self) -> list[tuple[str, bool]]:
        """For each column, the label of its cells in a stacked row, and whether it holds numbers."""
        return [
            (column.lstrip(">") if nth and self.stacks else "", column.startswith(">"))
            for nth, column in enumerate(self.columns)
        ]


@dataclass(frozen=True)
class Key:
    """An entry of a legend that flows as text. Plotly's own gives every entry the width of the longest."""

    name: str
    colour: str
    shape: Literal["area", "solid", "dot", "cross"]


@dataclass(frozen=True)
class Figure:
    """A Plotly figure. Inside a `Picker`, `traces` has one list for each option, and so may `captions`.

    With `zoom`, it opens with these changes to its axes, and a button shows the whole day.
    """

    kind: ClassVar[str] = "figure"
    title: str
    traces: Sequence[Trace] | Sequence[Sequence[Trace]]
    layout: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    wide: bool = False
    zoom: dict[str, Any] | None = None
    captions: Sequence[str] = ()
    keys: Sequence[Key] = ()


@dataclass(frozen=True)
class Picker:
    """Figures that follow one drop-down list.

    With `asked`, they hold only the `selected` option, and a form asks the server for another: its address, the
    parameter's name, and each option's value.
    """

    kind: ClassVar[str] = "picker"
    label: str
    options: Sequence[str]
    figures: Sequence[Figure]
    note: str = ""
    selected: int = 0
    asked: tuple[str, str, Sequence[int]] | None = None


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
class Beat:
    """One of a story's three parts: the problem, what was bought, the result."""

    label: str
    title: str
    lines: Sequence[str]
    tone: Tone | None = None
    when: str = ""


@dataclass(frozen=True)
class Story:
    beats: Sequence[Beat]
    figure: Figure


@dataclass(frozen=True)
class Verdict:
    """`urgent` notices come before all else. With a `story`, the others and the `tiles` stand beside it."""

    tone: Tone
    headline: str
    detail: str
    tiles: Sequence[Tile] = ()
    notices: Sequence[Notice] = ()
    urgent: Sequence[Notice] = ()
    extremes: Sequence[Tile] = ()
    story: Story | None = None


@dataclass(frozen=True)
class Panel:
    """A tab of a page that holds all its tabs."""

    name: str
    title: str
    sections: Sequence[Section]
