"""Which load, sgen or storage a header stands for."""

import re
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from lfm.inputs.network.powers import FORECAST_ELEMENTS, OPTIONAL_ELEMENTS
from lfm.inputs.tables.headers import Header, words

LABEL = re.compile(r"(load|sgen|storage)_?0*(\d+)(?:_[pq])?")
_ANY_LABEL = re.compile(rf"({'|'.join(FORECAST_ELEMENTS + OPTIONAL_ELEMENTS)})_?0*(\d+)(?:_[pq])?")
_LAST_BRACKETS = re.compile(r"\s*[\[(][^\[(]*$")
UNKNOWN, AMBIGUOUS = -1, -2


class Matcher:
    """Finds elements by `load_<index>` or by name. An optional element never takes a header from the others."""

    def __init__(self, elements: pd.DataFrame) -> None:
        optional = elements["element"].isin(OPTIONAL_ELEMENTS).to_numpy()
        taken = {words(name) for name in elements["name"][~optional]} if optional.any() else set()
        self.labels = {label: at for at, label in enumerate(elements["label"]) if not (optional[at] and label in taken)}
        self.exact: dict[str, list[int]] = defaultdict(list)
        self.loose: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(elements["name"]):
            plain = words(name)
            if name and not (optional[at] and (plain in taken or LABEL.fullmatch(plain))):
                self.exact[name].append(at)
                self.loose[plain].append(at)

    def knows(self, header: Header) -> bool:
        labelled = bool(LABEL.fullmatch(header.stem)) or self.by_label(header)[0] >= 0
        return labelled or header.text in self.exact or header.stem in self.loose

    def by_name(self, header: Header) -> tuple[int, str]:
        """The element, and the header's unit: in `School (W)` the brackets may belong to the name."""
        if header.stated:
            found = self.loose.get(header.stem, [])
            return UNKNOWN if not found else found[0] if len(found) == 1 else AMBIGUOUS, header.unit
        whole = self.exact.get(header.text) or self.loose.get(words(header.text))
        bare = _LAST_BRACKETS.sub("", header.text) if "[" in header.text or "(" in header.text else header.text
        found = whole or self.exact.get(bare) or self.loose.get(header.stem, [])
        return UNKNOWN if not found else found[0] if len(found) == 1 else AMBIGUOUS, "" if whole else header.unit

    def by_label(self, header: Header) -> tuple[int, str]:
        label = _ANY_LABEL.fullmatch(header.stem)
        return self.labels.get(f"{label[1]}_{label[2]}", UNKNOWN) if label else UNKNOWN, header.unit

    def match(self, given: Sequence[Header]) -> list[tuple[int, str]]:
        """Where `Load 3` is one element's name and another's index, the reading that fits more headers holds."""
        labelled, named = [self.by_label(header) for header in given], [self.by_name(header) for header in given]
        lead = sum(at >= 0 for at, _ in labelled) - sum(at >= 0 for at, _ in named)
        matches = []
        for header, label, name in zip(given, labelled, named, strict=True):
            spelling = (header.text in self.labels) - (header.text in self.exact)
            if UNKNOWN in (label[0], name[0]) or label[0] == name[0]:
                matches.append(label if name[0] == UNKNOWN else name)
            else:
                choice = spelling or lead
                matches.append(label if choice > 0 else name if choice < 0 else (AMBIGUOUS, ""))
        return matches
