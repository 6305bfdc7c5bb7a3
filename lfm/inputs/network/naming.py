"""Picking a network's elements, and naming them in messages."""

from typing import Any

import pandas as pd

from lfm.inputs.findings import Findings, listed, quoted


def in_service(net: Any, element: str) -> pd.DataFrame:
    frame = net[element] if element in net else pd.DataFrame()
    if "in_service" not in frame:
        return frame
    flags = frame["in_service"]
    return frame[flags.to_numpy() if flags.dtype == bool else ~flags.isin((False,))]


def named(element: str, frame: pd.DataFrame) -> str:
    """Elements as messages list them: `line 3 ('North'), line 4`."""
    names = frame["name"] if "name" in frame else [None] * len(frame)
    labels = (
        f"{element} {index}" + (f" ({quoted(name)})" if isinstance(name, str) and name else "")
        for index, name in zip(frame.index, names, strict=True)
    )
    return listed(labels, 5)


def warn_of(findings: Findings, file: str, element: str, frame: pd.DataFrame, message: str) -> None:
    if len(frame):
        findings.add("warning", f"{message}: {named(element, frame)}", file)
