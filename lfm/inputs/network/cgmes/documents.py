"""The XML documents of a delivery, and the profiles that each holds."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.tables.sheets import ZIP

# The converter's name for each profile that is read, and a part of the profile's address.
_PROFILES = {
    "eq": r"/(Equipment(Core|Operation|ShortCircuit)?|CoreEquipment(-EU)?|ShortCircuit-EU)/",
    "ssh": r"/SteadyStateHypothesis",
    "tp": r"/Topology(-EU)?/",
    "sv": r"/StateVariables",
    "eq_bd": r"/EquipmentBoundary",
    "tp_bd": r"/TopologyBoundary",
    "gl": r"/GeographicalLocation",
    "dl": r"/DiagramLayout",
}
_NEEDED = {"eq": "equipment (EQ)", "ssh": "steady state (SSH)"}


@dataclass(frozen=True)
class Document:
    name: str
    profiles: frozenset[str]
    root: Element


def read_documents(source: Source, findings: Findings) -> Iterator[Document]:
    """One at a time, since a parsed document is ten times its size."""
    is_archive = source.content.startswith(ZIP)
    members = _members(source.content, source.name, [0], depth=0) if is_archive else [(source.name, source.content)]
    seen: set[str] = set()
    unused = []
    for name, content in members:
        root = _parse(name, content, source.name)
        if root.find("{*}DifferenceModel") is not None:
            refuse(f"{quoted(name)} is a difference model; export the full model", source.name)
        addresses = " ".join(entry.text or "" for entry in root.iterfind("{*}FullModel/{*}Model.profile"))
        if profiles := frozenset(profile for profile, mark in _PROFILES.items() if re.search(mark, addresses)):
            seen |= profiles
            yield Document(name, profiles, root)
        elif not addresses and root.tag.endswith("}RDF") and len(root):
            refuse(f"{quoted(name)} does not say which CGMES profile it holds: it lacks Model.profile", source.name)
        else:
            unused.append(quoted(name))
    if missing := [words for profile, words in _NEEDED.items() if profile not in seen]:
        refuse(f"this is no whole CGMES model: it lacks the profiles {listed(missing)}", source.name)
    if unused:
        findings.add("info", f"these files hold no profile that a power flow needs: {listed(unused)}", source.name)


def _members(content: bytes, file: str, unpacked: list[int], depth: int) -> Iterator[tuple[str, bytes]]:
    """A folder may hold a zip of zips. `unpacked` keeps one count of bytes for them all."""
    archive = limits.open_archive(content, file)
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        suffix = Path(member.filename).suffix.lower()
        if suffix not in (".xml", ".rdf", ".zip") or member.filename.startswith("__MACOSX"):
            continue
        unpacked[0] += member.file_size
        limits.check_bytes(unpacked[0], limits.MAX_UNPACKED_BYTES, file, "unpacked, the file")
        if suffix != ".zip":
            yield member.filename, archive.read(member)
        elif depth == 2:
            refuse(f"{quoted(member.filename)} is a zip inside three others; unpack it", file)
        else:
            yield from _members(archive.read(member), file, unpacked, depth + 1)


def _parse(name: str, content: bytes, file: str) -> Element:
    try:
        return ElementTree.parse(io.BytesIO(content), forbid_dtd=True).getroot()
    except DefusedXmlException:
        refuse(f"{quoted(name)} has a document type or entities, which are not read", file)
    except ParseError as error:
        refuse(f"{quoted(name)} is not valid XML: {error}", file)
