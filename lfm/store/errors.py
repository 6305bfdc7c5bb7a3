"""What can go wrong in the store."""

from lfm.errors import LfmError


class StoreError(LfmError):
    """The store cannot be read or written, or refuses what was asked."""


class RunNotFound(StoreError):
    """No run, or more than one, has that id."""


class AlreadyApproved(StoreError):
    """Another run is binding for that area and day."""
