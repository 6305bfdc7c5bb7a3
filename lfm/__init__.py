"""A day-ahead local flexibility market.

The names in `__all__` are the public API, with those of `lfm.audit`, `lfm.store` and `lfm.examples`; everything else
may change. They load on first use, so that a market operator can clear a request without pandapower.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lfm.errors import InputRejected, LfmError, Problem
    from lfm.pipeline.operator import MarketResult, clear_request, export_request
    from lfm.pipeline.recorded import run_day
    from lfm.settlement.order_files import WrittenOrders, write_orders
    from lfm.settlement.settle import Settled, settle
    from lfm.settlement.statements import MonthStatements, statements, write_statements
    from lfm.store import Store
    from lfm.summary import Summary

__all__ = [
    "InputRejected",
    "LfmError",
    "MarketResult",
    "MonthStatements",
    "Problem",
    "Settled",
    "Store",
    "Summary",
    "WrittenOrders",
    "clear_request",
    "export_request",
    "run_day",
    "settle",
    "statements",
    "write_orders",
    "write_statements",
]

_MODULES = {
    "lfm.errors": ("InputRejected", "LfmError", "Problem"),
    "lfm.pipeline.operator": ("MarketResult", "clear_request", "export_request"),
    "lfm.pipeline.recorded": ("run_day",),
    "lfm.settlement.order_files": ("WrittenOrders", "write_orders"),
    "lfm.settlement.settle": ("Settled", "settle"),
    "lfm.settlement.statements": ("MonthStatements", "statements", "write_statements"),
    "lfm.store": ("Store",),
    "lfm.summary": ("Summary",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'lfm' has no attribute {name!r}")
