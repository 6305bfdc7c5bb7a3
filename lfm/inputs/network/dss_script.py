"""The part of an OpenDSS script that describes the circuit. The rest would read, write and run other things."""

import re
from collections.abc import Iterator

from lfm.inputs.findings import quoted, refuse

_OBJECT = re.compile(r"""(new|edit|batchedit)\s+(?:object\s*=\s*)?["']?(\w+)\.([^\s"']+)|(\w+)\.[^\s=]+\s*=""", re.I)
_CONTINUATION = re.compile(r"~|more\b|m\s", re.I)
_PLAIN_COMMANDS = re.compile(r"(calcv\w*|setkvbase|open|close|enable|disable)\b", re.I)
_OPTION = re.compile(
    r"""\b(voltagebases?|loadmult|genmult|defaultbasefreq\w*|basefreq\w*|earthmodel|controlmode|maxcontroliter|"""
    r"""maxiter\w*|loadmodel)\s*=\s*(\[[^\]]*\]|\([^)]*\)|"[^"]*"|'[^']*'|\S+)""",
    re.I,
)
_HARMLESS_TO_SKIP = re.compile(
    r"(clear\w*|solve|show|plot|export|save|dump|summary|visuali[sz]e|buscoords|latlongcoords|setbusxy|interpolate|"
    r"makebuslist|sample|reset|addbusmarker|closedi|totals|uuids|guids|giscoords|fileedit)\b",
    re.I,
)
# Profiles over time and recorders play no part in one power flow, and often name files.
_SKIPPED_CLASSES = {"loadshape", "tshape", "priceshape", "growthshape", "monitor", "energymeter", "sensor"}
_PROFILE = re.compile(r"""\s(?:t?yearly|t?daily|t?duty|growth)\s*=\s*("[^"]*"|\S+)""", re.I)
_OTHER_FILE = re.compile(r"\b(\w*file|csv\w*|sng\w*|dbl\w*|use\w*|shaft\w*|dyna\w*|debug\w*)\s*=", re.I)


def circuit_commands(text: str, file: str) -> Iterator[tuple[int, str]]:
    """Each with the number of its line."""
    skipping = False
    for number, whole in enumerate(text.splitlines(), 1):
        line = re.split(r"!|//", whole, maxsplit=1)[0].strip()
        if described := _OBJECT.match(line):
            skipping = (described[2] or described[4]).lower() in _SKIPPED_CLASSES
        if described or _CONTINUATION.match(line):
            if skipping:
                continue
            if _OTHER_FILE.search(line):
                refuse(f"{quoted(line)} names another file or a program; put its values in the script", file, number)
            yield number, _PROFILE.sub("", line)
        elif re.match(r"set\s", line, re.I):
            yield from ((number, f"set {option[0]}") for option in _OPTION.finditer(line))
        elif _PLAIN_COMMANDS.match(line):
            yield number, line
        elif line and not _HARMLESS_TO_SKIP.match(line):
            refuse(f"the OpenDSS command {quoted(line)} is not run; keep only the circuit's description", file, number)
