"""Blocks as HTML, and the page that holds all it needs in one file."""

import base64
import gzip
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lfm import words
from lfm.errors import LfmError
from lfm.report.blocks import Figure, Panel, Picker, Section, Verdict

STATIC = Path(__file__).with_name("static")


def environment(*packages: str) -> Environment:
    """Templates from these packages' `templates` folders, and the report's own."""
    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "lfm.report")])
    templates = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        name: getattr(words, name) for name in ("number", "chance", "counted", "long_date", "local_time")
    }
    return templates


@cache
def plotly_gzip() -> bytes:
    """The script that the plotly package ships. Higher levels of compression take longer than the rest of a report."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise LfmError("the package plotly is not installed; install lfm again")
    script = Path(package.origin).with_name("package_data") / "plotly.min.js"
    return gzip.compress(script.read_bytes(), compresslevel=1, mtime=0)


def inlined(name: str) -> Markup:
    """A file of `STATIC`, for a page that loads nothing."""
    return Markup((STATIC / name).read_text(encoding="utf-8"))


def standalone_page(
    title: str, subtitle: str, verdict: Verdict, sections: Sequence[Section], panels: Sequence[Panel] = ()
) -> str:
    """A whole HTML document that loads nothing. With `panels`, the verdict and `sections` are the first of its tabs.

    Only a page with figures carries the chart library.
    """
    blocks = (block for section in sections for block in section.blocks)
    has_figures = verdict.story is not None or any(isinstance(block, Figure | Picker) for block in blocks)
    script = inlined("figures.js")
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        subtitle=subtitle,
        verdict=verdict,
        sections=sections,
        panels=panels,
        style=inlined("style.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        plotly=Markup(base64.b64encode(plotly_gzip()).decode()) if has_figures else None,
    )


_TEMPLATES = environment()
