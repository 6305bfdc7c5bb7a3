"""Prefect flows, and the commands that start them."""

import logging
import os

# Prefect reads these when it is imported, and passes them to the servers it starts.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")


def _without_traceback(record: logging.LogRecord) -> bool:
    """Bad input is no fault in the code, so Prefect's log gives its message alone."""
    from lfm.errors import LfmError

    if record.exc_info and isinstance(error := record.exc_info[1], LfmError):
        record.msg, record.args, record.exc_info = str(error), (), None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_without_traceback)
