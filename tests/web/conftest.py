import shutil

import pytest
from fastapi.testclient import TestClient

from lfm import Store
from lfm.settings import Settings
from lfm.web.app import create_app
from tests.report.conftest import days  # noqa: F401
from tests.report.days import EVE


def client_of(store, now=EVE, **options):
    return TestClient(create_app(store, clock=lambda: now, **options), base_url="http://localhost")


def scheduled(name, timezone="Europe/Berlin"):
    inputs = dict.fromkeys(("network", "load_p", "prices", "offers"), "file")
    return Settings(name=name, timezone=timezone, inputs=inputs)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture(scope="session")
def client(request):
    return client_of(request.getfixturevalue("days").store)


@pytest.fixture
def own_store(request, tmp_path):
    """The real runs, in a store that the test may change."""
    return Store(shutil.copytree(request.getfixturevalue("days").store.home, tmp_path / "copy"))
