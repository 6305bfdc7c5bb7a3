"""Reading an input's bytes from disk."""

import stat
from pathlib import Path

from lfm.inputs import limits
from lfm.inputs.findings import refuse
from lfm.inputs.model import Source

NOT_FOUND = "was not found"


def read_source(role: str, path: Path | str, name: str | None = None) -> Source:
    """The file's bytes, under `name` or the file's own. Raises `InputRejected` if it is absent or too large."""
    path = Path(path)
    name = name or path.name
    limit = limits.MAX_AREA_BYTES if role == "area" else limits.MAX_FILE_BYTES
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            refuse(f"{path} is not a regular file", name)
        limits.check_bytes(status.st_size, limit, name)
        return Source(role, name, path.read_bytes())
    except FileNotFoundError:
        refuse(f"the {role} file {NOT_FOUND} at {path}", name)
    except OSError as error:
        refuse(f"the {role} file cannot be read: {error.strerror}", name)
