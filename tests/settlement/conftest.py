import pytest

from tests.store.conftest import lfm, store  # noqa: F401


@pytest.fixture
def metered(tmp_path):
    def write(text):
        (tmp_path / "metered.csv").write_text(text)
        return tmp_path / "metered.csv"

    return write
