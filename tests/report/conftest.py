import pytest

from tests.report.days import days_in


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Shared and never written to."""
    return days_in(tmp_path_factory.getbasetemp() / "days")
