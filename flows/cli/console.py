"""The console as `lfm serve` and `lfm dashboard` start it."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from fastapi import FastAPI

from lfm.http.serving import host_names
from lfm.inputs.area import Area
from lfm.store import Store
from lfm.web.app import create_app


def console_app(
    store: Store, areas: Mapping[Path, Area], host: str, allowed_hosts: Iterable[str], password: str | None
) -> FastAPI:
    settings = [area.settings for area in areas.values()]
    by_name = {area.settings.name: area for area in areas.values()}
    hosts = host_names(host, allowed_hosts)
    return create_app(store, areas=settings, area_files=by_name, allowed_hosts=hosts, password=password)
