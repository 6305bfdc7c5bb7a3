import pytest

from lfm.store import Store
from tests.flows.helpers import SECRET_PATH, web_server


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def webhook(monkeypatch):
    with web_server() as server:
        monkeypatch.setenv("LFM_ALERT_WEBHOOK", server.url + SECRET_PATH)
        yield server
