"""Finding what an address names. What a run does not have is "not found", which damage to the store is not."""

from fastapi import HTTPException

from lfm.audit import Explanation, explain
from lfm.store import RunRecord, Store, StoreError


def cleared_run(store: Store, run_id: str) -> RunRecord:
    run = store.find(run_id)
    if not run.summary.cleared:
        raise HTTPException(404, f"run {run.run_id} has status {run.summary.status}, so it has only its findings")
    return run


def explained_provider(store: Store, run_id: str, provider: str) -> Explanation:
    run = cleared_run(store, run_id)
    try:
        return explain(store, run.run_id, provider)
    except StoreError as error:
        store.require_intact(run.run_id)
        raise HTTPException(404, str(error)) from None
