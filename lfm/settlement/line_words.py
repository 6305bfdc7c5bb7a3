"""What a settlement's line says beyond its figures, for those who are paid by it."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from lfm.settlement.rule import EARLY, NEEDS_BUS, NO_READING, PAID_ELSEWHERE
from lfm.words import number

_REMARKS = {
    NO_READING: "Its reading or baseline is missing.",
    NEEDS_BUS: "Opposing orders at several buses need readings by bus.",
    PAID_ELSEWHERE: "The same reading was paid in another area.",
    EARLY: "Its reading was given before delivery.",
}


def remarks_on(line: Mapping[Any, Any]) -> Iterator[str]:
    """Why it is open, or why its cents are not the price on what was delivered and the rate on what was short."""
    if not pd.isna(line["remark"]) and line["remark"]:
        yield _REMARKS.get(line["remark"], f"{line['remark']}.")
    elif pd.isna(line["net_cents"]):  # a line of store format 1 has no remark
        yield _REMARKS[NO_READING]
    for applied, measured, what in (("paid_kw", "delivered_kw", "price"), ("penalised_kw", "deficiency_kw", "penalty")):
        if not pd.isna(line[applied]) and round(line[applied] - line[measured], 3):
            yield f"The {what} applies to {number(line[applied], 3)} kW."
