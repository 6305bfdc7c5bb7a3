"""A network as one run of bytes, however it was delivered, so that a run can store it and replay."""

import glob
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from os.path import commonpath
from pathlib import Path

from lfm.inputs import limits
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.sources import read_source

_XML = (".xml", ".rdf")
_CGMES = (*_XML, ".zip")
_INCLUSION = re.compile(
    rb"""\s*(?:redirect|compile)\s+(?:file\s*=\s*)?(?:["'(\[]([^"')\]]+)|([^\s!]+))""", re.IGNORECASE
)
_COMMENT_BLOCK = re.compile(rb"^\s*/\*.*?\*/[^\n]*", re.DOTALL | re.MULTILINE)
_DEEPEST_INCLUSION = 20


def network_files(path: Path) -> list[Path]:
    """A folder's CGMES files, a pattern's matches, an XML file with those beside it, or else the one file."""
    if path.is_dir():
        return _visible((file for file in path.rglob("*") if file.suffix.lower() in _CGMES), path)
    if path.suffix.lower() in _XML and path.is_file():
        return _visible((file for file in path.parent.iterdir() if file.suffix.lower() in _XML), path.parent)
    if not path.exists() and "*" in str(path):
        pattern = glob.escape(str(path)).replace("[*]", "*")
        return sorted(file for file in map(Path, glob.glob(pattern)) if file.is_file())  # noqa: PTH207
    return [path]


def gather_network(paths: Sequence[Path], name: str | None = None) -> Source:
    """Several files become one zip, and an OpenDSS script takes in the scripts that it calls."""
    name = name or paths[0].name or paths[0].resolve().name
    try:
        files = list(dict.fromkeys(file.absolute() for path in paths for file in network_files(path)))
    except OSError as error:
        refuse(f"the network's files cannot be listed: {error.strerror}", name)
    if not files:
        refuse(f"no CGMES files (xml or zip) were found at {paths[0]}; for another format, name the file", name)
    if len(files) > 1:
        return Source("network", name, _bundle(files, name))
    if files[0].suffix.lower() == ".dss":
        return Source("network", name, b"\n".join(_script_lines(files[0], name, (), [0])))
    return read_source("network", files[0], name)


def _visible(files: Iterable[Path], folder: Path) -> list[Path]:
    def hidden(file: Path) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in file.relative_to(folder).parts)

    return sorted(file for file in files if file.is_file() and not hidden(file))


def _bundle(files: Sequence[Path], name: str) -> bytes:
    """The same files give the same bytes: the members carry no time."""
    if others := [file for file in files if file.suffix.lower() not in _CGMES]:
        refuse(f"only a CGMES model can be several files, and {quoted(others[0].name)} is neither xml nor zip", name)
    buffer, root = io.BytesIO(), commonpath(files)
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in sorted(files):
            member = zipfile.ZipInfo(file.relative_to(root).as_posix())
            archive.writestr(member, read_source("network", file, name).content, zipfile.ZIP_DEFLATED, 1)
            limits.check_bytes(buffer.tell(), limits.MAX_FILE_BYTES, name, "the network")
    return buffer.getvalue()


def _script_lines(path: Path, name: str, callers: tuple[Path, ...], size: list[int]) -> Iterator[bytes]:
    if len(callers) > _DEEPEST_INCLUSION:
        refuse(f"the OpenDSS script {quoted(path.name)} calls itself", name)
    content = read_source("network", path, name).content
    size[0] += len(content)
    limits.check_bytes(size[0], limits.MAX_FILE_BYTES, name, "the network")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", errors="replace").encode()
    for line in _COMMENT_BLOCK.sub(b"", content.removeprefix(b"\xef\xbb\xbf")).splitlines():
        if call := _INCLUSION.match(line):
            called = _as_on_windows(path.parent, (call[1] or call[2]).decode(errors="replace"))
            yield from _script_lines(called, name, (*callers, path), size)
        else:
            yield line


def _as_on_windows(folder: Path, relative: str) -> Path:
    """Scripts are written where neither the case of a name nor the kind of slash matters."""
    for part in Path(relative.strip().replace("\\", "/")).parts:
        exact = folder / part
        others = () if exact.exists() else folder.glob("*")
        folder = next((other for other in others if other.name.lower() == part.lower()), exact)
    return folder
