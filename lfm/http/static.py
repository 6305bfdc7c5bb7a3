"""The scripts, styles and icons that pages load."""

import gzip
import hashlib
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class StaticFiles:
    """The files of `folders`, and those whose gzipped bytes `packed` keeps, under /static/NAME."""

    def __init__(self, *folders: Path, packed: Mapping[str, Callable[[], bytes]] | None = None) -> None:
        self._packed: dict[str, Callable[[], bytes]] = {
            path.name: partial(_pack, path) for folder in folders for path in folder.iterdir()
        }
        self._packed |= packed or {}
        self._versions: dict[str, str] = {}

    def address(self, name: str) -> str:
        """It changes with the content, so browsers may keep the file for good."""
        if name not in self._versions:
            self._versions[name] = hashlib.sha256(self._packed[name]()).hexdigest()[:10]
        return f"/static/{name}?v={self._versions[name]}"

    def serve(self, request: Request, name: str) -> Response:
        if name not in self._packed:
            raise HTTPException(404)
        packed, media_type = self._packed[name](), _TYPES.get(Path(name).suffix)
        headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type=media_type)
        return Response(gzip.decompress(packed), headers=headers, media_type=media_type)


@cache
def _pack(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), mtime=0)
