"""The console as `lfm serve` and `lfm dashboard` start it."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from fastapi import FastAPI

from flows.alerts.outbox import acknowledge_alert, raised_alerts
from flows.cli.commands.settle import follow_with_actuals
from lfm.http.proxy import proxy_from
from lfm.http.serving import host_names, is_loopback
from lfm.inputs.area import Area
from lfm.store import Store
from lfm.web.app import create_app
from lfm.web.console.backend import Backend

BACKEND = Backend(
    # -P: a folder named flows in the working directory must not stand in for ours.
    job_command=(sys.executable, "-P", "-m", "flows.cli.job"),
    raised_alerts=raised_alerts,
    acknowledge_alert=acknowledge_alert,
    after_settling=follow_with_actuals,
)


def console_app(
    store: Store, areas: Mapping[Path, Area], host: str, allowed_hosts: Iterable[str], password: str | None
) -> FastAPI:
    """Serve it with uvicorn's `proxy_headers=False`, which leaves the peer's address as it is."""
    return create_app(
        store,
        areas=[area.settings for area in areas.values()],
        area_files={area.settings.name: area for area in areas.values()},
        allowed_hosts=host_names(host, allowed_hosts),
        password=password,
        proxy=proxy_from(os.environ),
        exposed=not is_loopback(host),
        backend=BACKEND,
    )
