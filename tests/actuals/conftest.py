from tests.store.conftest import lfm, store  # noqa: F401
