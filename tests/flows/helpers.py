"""A small area in a zone where it is about noon, a loopback web server, and the real program as a process."""

import datetime as dt
import email
import email.policy
import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from zoneinfo import ZoneInfo

import psutil
from aiosmtpd.controller import Controller

from tests.inputs import town

# So that no test meets midnight or a clock change, whenever it runs.
ZONE = f"Etc/GMT{dt.datetime.now(dt.UTC).hour - 12:+d}"
TOMORROW = dt.datetime.now(ZoneInfo(ZONE)).date() + dt.timedelta(days=1)
OFFERS = "hour,provider,trafo,p_max_kw,price_eur_per_mwh\n19,Acme,1,100,60\n"
VIOLATED = "[voltage]\nmin_pu = 0.999\n"
SECRET_PATH = "/hooks/not-a-real-s3cret"
PATIENCE_SECONDS = 400


def write_area(folder, name="town", *, run_at="06:00:00", deadline="23:00:00", more="", **files):
    folder.mkdir(parents=True, exist_ok=True)
    schedule = f"[schedule]\nrun_at = {run_at}\ndeadline = {deadline}\npoll_seconds = 0.5\n"
    path = town.write_area(folder, schedule + more, **files)
    text = path.read_text().replace(town.ZONE, ZONE).replace('"town"', json.dumps(name))
    path.write_text(text)
    return path


def local_time(in_seconds):
    return f"{dt.datetime.now(ZoneInfo(ZONE)) + dt.timedelta(seconds=in_seconds):%H:%M:%S}"


@contextmanager
def web_server():
    """Answers with `answers` in turn, then with 200. Keeps the `paths` asked for and the JSON that it `took`."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            status, content = server.answers.pop(0) if server.answers else (200, "")
            server.paths.append(self.path)
            if body and status == 200:
                server.took.append(json.loads(body))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(content.encode())

        do_GET = do_POST = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.paths, server.took = [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def mail_server(**options):
    """Keeps the messages that it `took`, each with its `recipients`. The `options` are aiosmtpd's."""

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            message = email.message_from_bytes(envelope.content, policy=email.policy.default)
            message.recipients = envelope.rcpt_tos
            controller.took.append(message)
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    controller = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60, **options)
    controller.took = []
    controller.env = {
        "LFM_SMTP_HOST": "127.0.0.1",
        "LFM_SMTP_PORT": str(port),
        "LFM_SMTP_FROM": "lfm@dso.example",
    }
    controller.start()
    try:
        yield controller
    finally:
        controller.stop()


def kinds(webhook, area=None):
    return [alert["kind"] for alert in webhook.took if area in (None, alert["area"])]


def stored_bytes(home):
    return b"".join(path.read_bytes() for path in home.rglob("*") if path.is_file())


# Python loads this in every process. It notes each host that is looked up or dialled, and refuses all but loopback.
_HOST_LOG = """
import os, sys
def note(event, arguments):
    if event == "socket.getaddrinfo" or (event == "socket.connect" and isinstance(arguments[1], tuple)):
        host = arguments[0] if event == "socket.getaddrinfo" else arguments[1][0]
        host = host.decode() if isinstance(host, bytes) else host
        with open(os.path.join(os.path.dirname(__file__), "hosts.txt"), "a") as log:
            print(host, file=log)
        if host not in ("127.0.0.1", "localhost", "::1"):
            raise OSError(101, "only loopback is open")
sys.addaudithook(note)
"""


class Program:
    """`lfm` in a process group of its own, as a shell starts it, and without the telemetry switches of this process."""

    def __init__(self, folder, *arguments, **env):
        folder.mkdir(parents=True)
        (folder / "sitecustomize.py").write_text(_HOST_LOG)
        self._folder, self.family = folder, set()
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        own = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "DO_NOT_TRACK"))}
        own |= {"PREFECT_HOME": os.environ["PREFECT_HOME"], "PYTHONPATH": os.pathsep.join(paths)}
        with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "flows.cli", *map(str, arguments)],
                stdout=out,
                stderr=err,
                env=own | {name: str(value) for name, value in env.items()},
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._note_family()
        self.process.kill()
        self.process.wait()
        for process in self.survivors():
            with suppress(psutil.NoSuchProcess):
                process.kill()

    @property
    def stdout(self):
        return (self._folder / "out").read_text()

    @property
    def stderr(self):
        return (self._folder / "err").read_text()

    @property
    def hosts(self):
        return set((self._folder / "hosts.txt").read_text().split())

    def until(self, condition, *, or_ended=False):
        """Waits for a true value, and keeps track of the program's descendants meanwhile."""
        end = time.monotonic() + PATIENCE_SECONDS
        while True:
            self._note_family()
            ended = self.process.poll() is not None
            if value := condition():
                return value
            assert time.monotonic() < end and (or_ended or not ended), f"{self.stdout}\n{self.stderr[-6000:]}"
            time.sleep(0.25)

    def exit_code(self):
        self.until(lambda: self.process.poll() is not None, or_ended=True)
        return self.process.returncode

    def survivors(self):
        alive = []
        for process in self.family:
            with suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    alive.append(process)
        return alive

    def listening(self):
        """The addresses of all that it and its descendants listen on."""
        self._note_family()
        found = set()
        for process in (psutil.Process(self.process.pid), *self.survivors()):
            with suppress(psutil.NoSuchProcess):
                found |= {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}
        return found

    def _note_family(self):
        if self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self.family.update(psutil.Process(self.process.pid).children(recursive=True))
