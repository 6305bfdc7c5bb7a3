"""A CGMES model in a zip, through pandapower's converter."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from defusedxml import DefusedXmlException, ElementTree
from pandapower.converter.cim.cim2pp.from_cim import from_cim

from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.network.serialised import Described

_PROFILES = {"equipment (EQ)": rb"/EquipmentCore/|/CoreEquipment", "steady state (SSH)": rb"/SteadyStateHypothesis"}
_HEAD_BYTES = 20_000


def convert_cgmes(source: Source, findings: Findings) -> dict[str, Any]:
    """The converted network's entries, with its controllers as descriptions."""
    documents = list(_documents(source.content, source.name, [0], nested=False))
    heads = b"".join(document[:_HEAD_BYTES] for document in documents)
    if missing := [profile for profile, mark in _PROFILES.items() if not re.search(mark, heads)]:
        refuse(f"the archive is no whole CGMES model: it lacks the profiles {listed(missing)}", source.name)
    # The converter reads only files. They get names of our own, since the archive's may point anywhere.
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.xml") for number in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_bytes(document)
        version = "3.0" if b"CIM100" in heads else "2.4.15"
        net = from_cim([str(path) for path in paths], cgmes_version=version, ignore_errors=False)
    reports = net.report_container.get_logs()
    for message in dict.fromkeys(report.message for report in reports if report.level.name in ("WARNING", "ERROR")):
        findings.add("warning", f"pandapower's CGMES converter says: {message[:300]}", source.name)
    net.controller["object"] = [Described(type(item).__name__, vars(item)) for item in net.controller["object"]]
    return dict(net)


def _documents(content: bytes, file: str, unpacked: list[int], nested: bool) -> Iterator[bytes]:
    """Models often come as a zip of zips. `unpacked` keeps one count of bytes for them all."""
    archive = limits.open_archive(content, file)
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        suffix = Path(member.filename).suffix.lower()
        if suffix not in (".xml", ".rdf", ".zip") or member.filename.startswith("__MACOSX"):
            continue
        unpacked[0] += member.file_size
        limits.check_bytes(unpacked[0], limits.MAX_UNPACKED_BYTES, file, "unpacked, the file")
        if suffix != ".zip":
            with archive.open(member) as stream:
                _refuse_entities(stream, member.filename, file)
            yield archive.read(member)
        elif nested:
            refuse(f"{quoted(member.filename)} is a zip inside two others; unpack it", file)
        else:
            yield from _documents(archive.read(member), file, unpacked, nested=True)


def _refuse_entities(stream: Any, member: str, file: str) -> None:
    """Entities can only be declared before the first element."""
    try:
        next(ElementTree.iterparse(stream, events=("start",), forbid_dtd=True))
    except DefusedXmlException:
        refuse(f"{quoted(member)} has a document type or entities, which are not read", file)
