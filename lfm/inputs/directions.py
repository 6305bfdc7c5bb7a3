"""The directions of offers and of metered power, and what else in a table may speak of them."""

import re

from lfm.inputs.findings import quoted
from lfm.inputs.tables.columns import is_remark, kind_of, sample, statements
from lfm.inputs.tables.headers import tokens, words
from lfm.inputs.tables.table import Table

_SPELLINGS = {"": "up", "upward": "up", "downward": "down", "upwards": "up", "downwards": "down"}
# `up` is more injection: more generation, or less demand.
_SPELLINGS |= {"demand_turn_down": "up", "generation_turn_up": "up"}
_SPELLINGS |= {"demand_turn_up": "down", "generation_turn_down": "down"}
# Whose up these mean differs between markets, so they only raise the question.
_DOWN = "down(wards?)?|runter|abwärts|baisse|bajar|descer|scendere|ned|neer|omlaag|afregel\\w*|nedregul\\w*|alas"
_EITHER = re.compile(
    rf"{_DOWN}|up(wards?)?|(in|de)crease|pos(itive?)?|neg(ative?)?|hoch|aufwärts|\w*erhöh\w*|\w*senk\w*|hausse|subir"
    r"|salire|opp|upp|omhoog|op+regel\w*|op+regul\w*|ylös|\w*reduc\w+|\w*reduk\w+"
)
# Among other words, as in `EV charge point`, these describe an asset.
_ALONE = re.compile(r"raise|lower|op|af|buy|sell|(dis)?charge|import|export|a0[12]|absorb\w*|inject\w*|[dg]t[ud]|[+↑↓]")
_FEEDING_IN = re.compile(
    r"export\w*|inject\w*|feed|generation|production|einspeis\w*|erzeugung|teruglever\w*|invoeding"
)


def direction_of(text: str, table: Table) -> str:
    """`up`, `down`, or else the text's own words."""
    stated = {words(key) or key: direction for key, direction in table.rules.directions.items()}
    key = words(text) or text
    return stated.get(key) or _SPELLINGS.get(key, key)


def ask_about_directions(table: Table, unread: list[int]) -> None:
    """In a table of offers without directions, all are bought as `up`. Nothing in it may say otherwise."""
    if "" in table.rules.directions:
        return
    for position in unread:
        texts, header = sample(table, position), table.headers[position].text
        meant = {direction_of(text, table) for text in texts}
        is_text = kind_of(table, position) == "text" and not is_remark(table, position)
        if meant - {"up"} == {"down"} or (is_text and meant != {"up"} and _are_directions(texts)):
            unknown = {text: "up or down" for text in texts[:6] if direction_of(text, table) not in ("up", "down")}
            meanings = f" and {table.setting('directions', unknown)}" if unknown else ""
            answers = f"set {table.setting('columns.direction', header)}{meanings}; or else {table.ignoring(header)}"
            table.ask(f"the column holds directions; call it `direction`, or {answers}", position)
        elif is_text and len(texts) == 2 and all(table.text(position)):
            message = (
                f"all offers were taken as `up`, though this column tells {quoted(texts[0])} from {quoted(texts[1])}; "
                f"set {table.setting('columns.direction', header)} for directions, else {table.ignoring(header)}"
            )
            table.findings.add("warning", message, table.file, table.header_row, header)
    for line in statements(table):
        if line.position is None and re.search(rf"(^|_)({_DOWN}|demand_turn_up)(_|$)", words(line.text)):
            answers = f"{table.setting('directions', {'': 'down'})} or {table.setting('directions', {'': 'up'})}"
            table.ask(f"{quoted(line.text)} may give the direction of all offers; set {answers}", None, line.row)


def _are_directions(texts: list[str]) -> bool:
    def is_direction(text: str) -> bool:
        return bool(_ALONE.fullmatch(text.lower())) or (
            len(tokens(text)) <= 4 and any(map(_EITHER.fullmatch, tokens(text)))
        )

    return 2 * sum(map(is_direction, texts)) >= len(texts)


def ask_about_feeding_in(table: Table, unread: list[int]) -> None:
    """Readings are net consumption. A column that marks some as fed in would turn their sign."""
    for position in unread:
        marked = [text for text in sample(table, position) if _FEEDING_IN.fullmatch(tokens(text)[0])]
        if marked and not is_remark(table, position):
            answer = table.ignoring(table.headers[position].text)
            message = (
                f"{quoted(marked[0])} suggests power that is fed in, which must be negative; if it is, set {answer}"
            )
            table.ask(message, position)
