"""The readers advise on settings of the area file. A provider has none, and must change its table instead."""

import re
from collections.abc import Iterable
from dataclasses import replace

from lfm.errors import Problem

_SETTING = re.compile(r"`files\.\w+\.(?P<key>\w+)(?:\.(?P<column>\w+))? = |files\.(?P<general>decimal|encoding)\b")
_CLAUSE = re.compile(r"; |\. (?=[A-Z])|, or (?=set )")
_TIMESTAMPS = "give each row's `start` and `end` with their offset, as in 2026-07-15T17:00+02:00"
_INSTEAD = {
    "ignore": "remove that column or line if it does not matter",
    "units": "put the unit in the column's header, as in p_max_kw, price_eur_per_mwh or duration_min",
    "directions": "give each row a `direction` of `up` (less consumption) or `down` (more)",
    "decimal": "write numbers without thousands separators, and not with exactly three decimals",
    "encoding": "save the file as UTF-8",
    "date_order": "write dates as in 2026-07-15",
}
# Their advice is whole without the setting.
_COMPLETE = ("keep one", "call it `direction`", "convert to EUR", "fill it in")


def for_provider(problems: Iterable[Problem]) -> tuple[Problem, ...]:
    return tuple(dict.fromkeys(replace(problem, message=_reworded(problem.message)) for problem in problems))


def _reworded(message: str) -> str:
    """
    >>> _reworded('the durations are odd; set `files.offers.date_order = "day_first"`')
    'the durations are odd; write dates as in 2026-07-15'
    """
    if not (setting := _SETTING.search(message)):
        return message
    ends = [clause.start() for clause in _CLAUSE.finditer(message, 0, setting.start())]
    fault = message[: ends[-1]] if ends else message[: setting.start()]
    if fault.endswith(_COMPLETE):
        return fault
    if setting["key"] == "columns":
        return f"{fault}; if a column holds the {setting['column']}, call it `{setting['column']}`" + (
            ", or else remove this one" if ".ignore = " in message else ""
        )
    return f"{fault}; {_INSTEAD.get(setting['key'] or setting['general'], _TIMESTAMPS)}"
