"""Pages from templates, and the scripts and styles that they load."""

import gzip
import hashlib
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import HTTPException, Request
from fastapi.responses import HTMLResponse, Response

from lfm.report import page
from lfm.web.history import role
from lfm.workday.verdict import LABELS, verdict_of

_PLOTLY = "plotly.min.js"
_FILES = {path.name: path for folder in (page.STATIC, Path(__file__).with_name("static")) for path in folder.iterdir()}
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@dataclass(frozen=True)
class Paging:
    page: int
    rows: int
    total: int

    @property
    def pages(self) -> int:
        return max(1, math.ceil(self.total / self.rows))


@cache
def _packed(name: str) -> bytes:
    return page.plotly_gzip() if name == _PLOTLY else gzip.compress(_FILES[name].read_bytes(), mtime=0)


@cache
def _static_address(name: str) -> str:
    """It changes with the content, so browsers may keep the file for good."""
    return f"/static/{name}?v={hashlib.sha256(_packed(name)).hexdigest()[:10]}"


@cache
def _unwanted_styles() -> list[str]:
    """Plotly adds an inline style sheet for maps, which the pages' policy forbids, unless its id is taken."""
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', gzip.decompress(_packed(_PLOTLY)))
    return [each.decode() for each in ids]


def static_file(request: Request, name: str) -> Response:
    if name not in (_PLOTLY, *_FILES):
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    media_type = _TYPES.get(Path(name).suffix)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_packed(name), headers=headers | {"Content-Encoding": "gzip"}, media_type=media_type)
    return Response(gzip.decompress(_packed(name)), headers=headers, media_type=media_type)


def render(request: Request, template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    html = _TEMPLATES.get_template(template).render(request=request, **values)
    return HTMLResponse(html.encode(errors="replace"), status_code)


_TEMPLATES = page.environment("lfm.web")
_TEMPLATES.globals |= {
    "static": _static_address,
    "unwanted_styles": _unwanted_styles,
    "statuses": LABELS,
    "verdict_of": verdict_of,
    "role": role,
}
