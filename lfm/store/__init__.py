"""One DuckDB file per run, and the ledger over them."""

from lfm.store.errors import AlreadyApproved, RunNotFound, StoreError
from lfm.store.records import RunRecord
from lfm.store.store import Store
from lfm.store.view import RunView
from lfm.store.writer import RunWriter

__all__ = ["AlreadyApproved", "RunNotFound", "RunRecord", "RunView", "RunWriter", "Store", "StoreError"]
