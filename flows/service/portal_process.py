"""The process of `lfm serve` that runs the providers' portal, on a listener that the supervisor holds.

While it starts again, providers' connections wait in the listener's queue instead of being refused.
"""

import json
import os
import signal
import socket
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from flows.service.child import Child, attach
from lfm.errors import LfmError
from lfm.inputs.area import Area

STOP_SECONDS = 10
_SECRETS = ("LFM_PASSWORD", "LFM_SMTP_PASSWORD", "PREFECT_API_KEY", "PREFECT_API_AUTH_STRING")


@dataclass(frozen=True)
class PortalPlace:
    listener: socket.socket
    allowed_hosts: Sequence[str]


def start_portal(home: Path, areas: Mapping[Path, Area], place: PortalPlace) -> Child:
    """It faces other companies, so it is not given the service's passwords."""
    webhooks = (area.settings.alerts.webhook_env for area in areas.values())
    withheld = dict.fromkeys((*_SECRETS, "PREFECT_SERVER_API_AUTH_STRING", *webhooks), "")
    descriptor = place.listener.fileno()
    arguments = [descriptor, home, json.dumps(list(place.allowed_hosts)), *areas]
    return Child(__name__, arguments, env=withheld, descriptors=[descriptor])


def _stop() -> None:
    """Requests under way may finish. Nobody is left to kill this process if the service itself was killed."""
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_SECONDS)
    os._exit(1)


def _main() -> None:
    report_ready = attach(_stop)
    descriptor, home, allowed_hosts, *area_files = sys.argv[1:]

    from lfm.portal.server import ready_app, serve
    from lfm.store import Store

    try:
        app = ready_app(Store(home), [Path(file) for file in area_files], json.loads(allowed_hosts))
    except LfmError as fault:
        sys.exit(f"the portal cannot start: {fault}")
    report_ready()
    serve(app, socket.socket(fileno=int(descriptor)))


if __name__ == "__main__":
    _main()
