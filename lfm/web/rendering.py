"""Pages from templates, and the scripts and styles that they load."""

import gzip
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse

from lfm.http.static import StaticFiles
from lfm.report import page
from lfm.web.console.actions import actions_for_day, actions_for_run
from lfm.web.console.forms import MAX_REASON_LENGTH, form_token
from lfm.web.console.visitors import visitor_of
from lfm.web.history import role
from lfm.workday.verdict import LABELS, verdict_of

_PLOTLY = "plotly.min.js"
STATIC = StaticFiles(page.STATIC, Path(__file__).with_name("static"), packed={_PLOTLY: page.plotly_gzip})


@dataclass(frozen=True)
class Paging:
    page: int
    rows: int
    total: int

    @property
    def pages(self) -> int:
        return max(1, math.ceil(self.total / self.rows))


@cache
def _unwanted_styles() -> list[str]:
    """Plotly adds an inline style sheet for maps, which the pages' policy forbids, unless its id is taken."""
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', gzip.decompress(page.plotly_gzip()))
    return [each.decode() for each in ids]


def render(request: Request, template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    html = _TEMPLATES.get_template(template).render(request=request, **values)
    return HTMLResponse(html.encode(errors="replace"), status_code)


_TEMPLATES = page.environment("lfm.web")
_TEMPLATES.globals |= {
    "static": STATIC.address,
    "unwanted_styles": _unwanted_styles,
    "statuses": LABELS,
    "verdict_of": verdict_of,
    "role": role,
    "visitor_of": visitor_of,
    "form_token": form_token,
    "max_reason_length": MAX_REASON_LENGTH,
    "actions_for_run": actions_for_run,
    "actions_for_day": actions_for_day,
}
