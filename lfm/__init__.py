"""A day-ahead local flexibility market.

The names in `__all__` are the public API; everything else may change. They load on first use, so that a market
operator can clear a request without pandapower.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lfm.errors import InputRejected, LfmError, Problem
    from lfm.operator import MarketResult, clear_request, export_request
    from lfm.pipeline.run import run_day
    from lfm.store import Store
    from lfm.summary import Summary

__all__ = [
    "InputRejected",
    "LfmError",
    "MarketResult",
    "Problem",
    "Store",
    "Summary",
    "clear_request",
    "export_request",
    "run_day",
]

_MODULES = {
    "lfm.errors": ("InputRejected", "LfmError", "Problem"),
    "lfm.operator": ("MarketResult", "clear_request", "export_request"),
    "lfm.pipeline.run": ("run_day",),
    "lfm.store": ("Store",),
    "lfm.summary": ("Summary",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'lfm' has no attribute {name!r}")
