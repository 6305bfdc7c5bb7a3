from tests.flows.conftest import store, webhook  # noqa: F401
