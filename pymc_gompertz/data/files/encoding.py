"""Bytes to text."""

import codecs
import re
from collections.abc import Callable

from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import DataError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What the bytes that are not UTF-8 mean in Windows-1252.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_UNITS = re.compile("[\u00a0°º²³µ±×£€§½]")


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note if its encoding was assumed."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding is None and 2 * half.count(0) > len(half):
            encoding = name
    if encoding is not None:
        try:
            return content.decode(encoding), []
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"The file is not {encoding} text ({error}). Set {spell('encoding')}."
            ) from None
    if 20 * len(re.findall(rb"[\x01-\x08\x0e-\x1a]", head)) > len(head):
        raise DataError("The file is not text or a workbook. Save it as CSV or xlsx.")
    text = content.decode("utf-8", "surrogateescape")
    if not re.search("[\udc80-\udcff]", text):
        return text, []
    western = text.translate(_WESTERN)
    words = [word for word in set(re.findall("[A-\U0010ffff]+", text)) if _is_undecoded(word)]
    odd = sorted(word for word in words if not _looks_western(word.translate(_WESTERN)))
    if not odd:
        return western, [
            f"Read as Windows-1252 text. If names look wrong, set {spell('encoding')}."
        ]
    guess = (3 * len(odd) >= len(words) and _guess(content)) or "cp1252"
    example = odd[0].encode("utf-8", "surrogateescape").decode(guess, "replace")[:30]
    warn(
        f"The file is not UTF-8, and its encoding was guessed to be {guess}, which gives words "
        f"such as {example!r}. If names look wrong, set {spell('encoding')}."
    )
    return western if guess == "cp1252" else content.decode(guess, "replace"), []


def _is_undecoded(word: str) -> bool:
    return bool(re.search("[\udc80-\udcff]", word))


def _looks_western(word: str) -> bool:
    """Tell whether a word has its accents and signs among plain letters, as Western words do."""
    word = _UNITS.sub("", word, count=1)
    plain = len(re.findall("[a-zA-Z]", word))
    signs = sum(not (c.isascii() or c.isalpha()) or c in "ƒˆ" for c in word)
    in_place = plain >= max(1, 2 * signs) and not re.search("[^\0-\x7f]{4}", word)
    return "\ufffd" not in word and (len(word) < 2 or in_place)


def _is_japanese(text: str) -> bool:
    """Kana and the common kanji have the low first bytes in Shift-JIS."""
    letters = {c for c in text if not c.isascii()}
    return sum(c.encode("cp932")[0] <= 0x98 for c in letters) >= 0.8 * len(letters)


def _is_cyrillic(text: str) -> bool:
    words = set(re.findall("[^\0-\x7f]+", re.sub("[\u00a0«»№–—°]", " ", text)))
    return all(word.isalpha() and (word[1:].islower() or word.isupper()) for word in words)


def _is_korean(text: str) -> bool:
    """Half of the common Chinese characters have the bytes of Hangul, so a few prove nothing."""
    letters = {c for c in text if not c.isascii()}
    return len(letters) >= 6 and all("가" <= c <= "힣" for c in letters)


def _is_chinese(text: str) -> bool:
    letters = {c.encode("gbk") for c in text if not c.isascii()}
    return sum(0xB0 <= b[0] <= 0xD7 and b[-1] > 0xA0 for b in letters) >= 0.8 * len(letters)


# General detection needs sentences, and a survey has only a few names.
_TYPICAL: dict[str, Callable[[str], bool]] = {
    "cp932": _is_japanese,
    "cp1251": _is_cyrillic,
    "euc_kr": _is_korean,
    "gbk": _is_chinese,
}


def _guess(content: bytes) -> str | None:
    for encoding, is_typical in _TYPICAL.items():
        try:
            if is_typical(content.decode(encoding)):
                return encoding
        except UnicodeError:
            continue
    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    return best.encoding if best else None
