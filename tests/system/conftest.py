from tests.system.chromium import browser  # noqa: F401
