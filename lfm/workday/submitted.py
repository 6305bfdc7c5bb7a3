"""What a provider gets back for a table that was taken."""

from dataclasses import dataclass

import pandas as pd

from lfm.errors import Problem
from lfm.store.journal import Receipt


@dataclass(frozen=True)
class Submitted:
    """`findings` are warnings and notes, in words that the provider may see. `table` is the submission as read."""

    receipt: Receipt
    findings: tuple[Problem, ...]
    table: pd.DataFrame
