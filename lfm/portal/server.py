"""Putting the portal on a port."""

import logging
import socket
from collections.abc import Iterable, Sequence
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from lfm.portal.app import create_app
from lfm.portal.warm_up import warm_up
from lfm.store import Store


def ready_app(store: Store, area_files: Sequence[Path], allowed_hosts: Iterable[str]) -> FastAPI:
    logging.basicConfig(format="%(asctime)s %(levelname)s portal: %(message)s")
    app = create_app(store, area_files, allowed_hosts=allowed_hosts)
    warm_up(app.state.portal)
    return app


def serve(app: FastAPI, listener: socket.socket) -> None:
    # asyncio does not set this on a socket that it is handed. Without it, an answer's body waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(app, log_level="warning", server_header=False, timeout_graceful_shutdown=5)
    uvicorn.Server(config).run([listener])
