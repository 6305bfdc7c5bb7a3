"""A CGMES model as objects, each with the attributes of all its profiles."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from lfm.inputs.findings import quoted, refuse
from lfm.inputs.network.cgmes.documents import Document

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
# Two values for one attribute in these mean two versions of the model, or two hours.
_ONE_VERSION = {"eq", "ssh", "tp"}
_WORDING = ("name", "description", "shortName")


@dataclass
class Item:
    """An attribute has its short name, such as `r`. A reference is the other object's key."""

    key: str
    kind: str
    file: str
    profiles: set[str] = field(default_factory=set)
    values: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.values.get("name", self.key)

    def __str__(self) -> str:
        return f"{self.kind} {quoted(self.name)}"

    def number(self, attribute: str, default: float = math.nan) -> float:
        if attribute not in self.values:
            return default
        try:
            return float(self.values[attribute])
        except ValueError:
            refuse(f"{self} needs a number as its {attribute}, not {quoted(self.values[attribute])}", self.file)

    def flag(self, attribute: str, default: bool) -> bool:
        text = self.values.get(attribute, str(default))
        if text.lower() not in _BOOLEANS:
            refuse(f"{self} needs true or false as its {attribute}, not {quoted(text)}", self.file)
        return _BOOLEANS[text.lower()]


class Model:
    def __init__(self, documents: Iterable[Document], file: str) -> None:
        self.file = file
        self.items: dict[str, Item] = {}
        for document in documents:
            for element in document.root:
                self._add(element, document)
        self._terminals: dict[str, list[Item]] = defaultdict(list)
        for terminal in sorted(self.of("Terminal"), key=lambda terminal: terminal.number("sequenceNumber", 1)):
            self._terminals[terminal.values.get("ConductingEquipment", "")].append(terminal)

    def of(self, *kinds: str) -> list[Item]:
        """In the order of the files."""
        return [item for item in self.items.values() if item.kind in kinds]

    def follow(self, item: Item | None, *attributes: str) -> Item | None:
        for attribute in attributes:
            item = self.items.get(item.values.get(attribute, "")) if item else None
        return item

    def terminals(self, equipment: Item) -> list[Item]:
        return self._terminals.get(equipment.key, [])

    def node(self, terminal: Item | None) -> Item | None:
        return self.follow(terminal, "ConnectivityNode") or self.follow(terminal, "TopologicalNode")

    def connected(self, equipment: Item) -> bool:
        return all(terminal.flag("connected", True) for terminal in self.terminals(equipment))

    def voltage_control(self, equipment: Item, attribute: str = "RegulatingControl") -> Item | None:
        """The control that makes this equipment hold a voltage, if both are switched on."""
        control = self.follow(equipment, attribute)
        if control is None or control.values.get("mode", "voltage") != "voltage":
            return None
        return control if control.flag("enabled", False) and equipment.flag("controlEnabled", True) else None

    def _add(self, element: Element, document: Document) -> None:
        kind = element.tag.rpartition("}")[2]
        identity = element.get(f"{_RDF}ID") or element.get(f"{_RDF}about")
        if identity is None or kind == "FullModel":
            return
        item = self.items.setdefault(_key(identity), Item(_key(identity), kind, self.file))
        # Other profiles may describe an object by a class above its own, such as Equipment.
        if f"{_RDF}ID" in element.attrib or ("eq" in document.profiles and "eq" not in item.profiles):
            item.kind = kind
        values = dict(filter(None, map(_attribute, element)))
        if item.profiles & document.profiles & _ONE_VERSION:
            for name, value in values.items():
                if item.values.get(name, value) != value and name not in _WORDING:
                    refuse(
                        f"{quoted(document.name)} gives {item} another {name} than an earlier file; "
                        "keep the files of one version and one hour only",
                        self.file,
                    )
        item.profiles |= document.profiles
        # The steady state goes over the equipment's normal values, whichever file comes first.
        item.values = item.values | values if "ssh" in document.profiles else values | item.values


def _key(identity: str) -> str:
    """
    >>> _key("#_7f"), _key("_7f"), _key("urn:uuid:7f")
    ('_7f', '_7f', '_7f')
    """
    return re.sub("^urn:uuid:_?", "_", identity.rpartition("#")[2])


def _attribute(element: Element) -> tuple[str, str] | None:
    name = element.tag.rpartition("}")[2].rpartition(".")[2]
    resource = element.get(f"{_RDF}resource")
    if resource is None:
        text = (element.text or "").strip()
        return (name, text) if text else None
    # A reference's name is a class's. Any other resource is a member of an enumeration.
    return name, _key(resource) if name[:1].isupper() else resource.rpartition(".")[2]
