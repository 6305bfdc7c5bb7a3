"""From bytes to text, whatever encoding the file was saved in."""

import codecs
import re
from collections.abc import Collection

import charset_normalizer

from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (*(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 850, 852)), "mac_roman")
_FOREIGN_WORD = re.compile(r"[\w .]{0,20}[^\x00-\x7f€°\xa0][^,;\t\r\n\"]{0,20}")


def decode(source: Source, findings: Findings, known_names: Collection[str] = (), gives_names: bool = False) -> str:
    """Unicode is recognised. A legacy code page is `files.encoding`, else the one that spells `known_names`.

    Failing that it is guessed, with a warning; but if the file `gives_names` of its own, such as those of
    providers, nothing is guessed beyond Western accents.
    """
    content = source.content
    marked = _unicode_form(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            refuse(f"the file starts as {marked.upper()} but is damaged at byte {error.start}", source.name)
        if _is_mostly_utf8(content):
            row = content.count(b"\n", 0, error.start) + 1
            refuse("the file mixes UTF-8 with another encoding; save it as UTF-8", source.name, row)
        text = _decode_legacy(source, findings, known_names, gives_names)
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        refuse("the file is not text, or is damaged; save it again", source.name)
    return text


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 > others.count(0):
            return encoding
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    foreign = re.findall(r"[^\x00-\x7f]", content[:2_000_000].decode(errors="replace"))
    return 3 * foreign.count("\ufffd") <= len(foreign) > 0


def _decode_legacy(source: Source, findings: Findings, known_names: Collection[str], gives_names: bool) -> str:
    content = source.content
    if stated := findings.files.encoding:
        try:
            return content.decode(stated)
        except UnicodeError:
            refuse(f"the file is neither UTF-8 nor {stated}, which files.encoding names", source.name)
    sample = b"\n".join(line for line in content[:2_000_000].splitlines() if not line.isascii())
    foreign = [name for name in known_names if not name.isascii()][:50]
    spelt = {page: sum(name in sample.decode(page, "replace") for name in foreign) for page in _CODE_PAGES}
    best = max(spelt, key=spelt.__getitem__)
    if spelt[best]:
        return content.decode(best, "replace")
    # A few accents are too little for statistics. Whole words outside ASCII are another script.
    page = None if re.search(rb"[\x80-\xff]{4}", sample) else "cp1252"
    if gives_names and page is None:
        message = "the file is in a legacy code page, which it does not name; set files.encoding or save it as UTF-8"
        refuse(message, source.name)
    page = page or _likeliest_code_page(sample)
    text = content.decode(page, "replace")
    if word := _FOREIGN_WORD.search(text):
        message = (
            f"the file is not UTF-8 and was read as {page}, which gives {quoted(word[0].strip())}; "
            "if that is misspelt, set files.encoding or save the file as UTF-8"
        )
        findings.add("warning", message, source.name, text.count("\n", 0, word.start()) + 1)
    return text


def _likeliest_code_page(sample: bytes) -> str:
    guess = charset_normalizer.from_bytes(sample[:20_000], cp_isolation=[*_CODE_PAGES[:8], "cp932", "gbk"]).best()
    return guess.encoding if guess else "cp1252"
