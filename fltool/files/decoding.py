"""Decode text from files that do not state their encoding.

A record holds only a few short names among its numbers, which is too little for a general detector. So each code page that
recorders and spreadsheets commonly use is scored by how plausible its decoded words are. The general detector is used only
if none of them is plausible.
"""

import codecs
import math
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Letters in order of frequency. In Russian text, a letter's frequency falls about geometrically with its rank.
_RUSSIAN = "оеаинтсрвлкмдпуяызьгбчйхжшюцщэфъёіїє"
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšž"
_SIGNS = "°µ²³№«»±ºª§·€\xa0\u2013\u2014\u2018\u2019\u201c\u201d"
# Log-likelihoods per byte. The first is for a character that no name would contain. The second is the mean below which a
# decoding is not trusted.
_IMPLAUSIBLE, _LEAST_TRUSTED = -12.0, -7.0
# Korean and traditional Chinese also spell plausible GBK or Russian. Each has its code page, the rows of its common
# characters, and the fewest such characters that count. One Western letter and the next often form a character of Big5.
_LOOK_ALIKES = (("euc_kr", range(0xB0, 0xC9), 1), ("big5", range(0xA4, 0xC7), 2))
# Engineering judgement: fewer foreign bytes do not tell one script from another. An accent within a Latin word is different,
# since the word stays legible even in the wrong code page.
_FEWEST_BYTES = 8
_ROWS_OF_SIGNS = range(0xA1, 0xAD)
# Central European and Turkish letters, as they look in cp1252: in places where no Western language has them.
_MISPLACED_IN_WESTERN = re.compile(r"[ìòù][a-z]|\bÈ[a-z]|[a-z][³¹£¥][a-z]|[ðþýÐÞÝ]|[a-z][æñ]\b")


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16. Otherwise return None."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.4 * len(zeros) and others.count(0) < 0.05 * len(others):
            return name
    return None


def decode(data: bytes) -> tuple[str, str]:
    """Return the text and the name of its encoding. This never raises."""
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace").lstrip("\ufeff"), encoding.removesuffix("-sig")
    text = data.decode("utf-8", "replace")
    # A name cut to a fixed number of bytes can end in half a character.
    broken, foreign = text.count("\ufffd"), len(re.findall(r"[^\x00-\x7f]", text[:100_000]))
    if 10 * broken <= foreign or (broken == 1 and foreign > 1):
        return text, "ascii" if data.isascii() else "utf-8"
    encoding = _code_page(_foreign_lines(data))
    return data.decode(encoding, "replace"), encoding


def encoding_doubt(data: bytes, encoding: str) -> str:
    """Return a warning if the code page that `decode` chose may well be the wrong one. Otherwise return ""."""
    if encoding == "ascii" or encoding.startswith("utf") or not (sample := _foreign_lines(data)):
        return ""
    text = sample.decode(encoding, "replace")
    foreign_bytes = len(sample) - sum(map(str.isascii, text))
    if (
        encoding in _SCORERS
        and (_has_only_accents(sample, encoding) or foreign_bytes >= _FEWEST_BYTES)
        and _is_trusted(sample, encoding)
        and not any(_fits(sample, *each) for each in _LOOK_ALIKES)
        and not _MISPLACED_IN_WESTERN.search(text)
    ):
        return ""
    word = re.search(r"\w{0,20}[^\x00-\x7f]{1,20}\w{0,20}", text)
    return (
        f"names such as '{word[0] if word else ''}' may be shown wrongly, because the text encoding is not stated and "
        f"{encoding} is only a guess; to state it, save the file as UTF-8 (in Excel, as 'CSV UTF-8')"
    )


def _has_only_accents(sample: bytes, encoding: str) -> bool:
    return encoding == "cp1252" and not re.search(rb"[\x80-\xff]{3}", sample)


def _fits(sample: bytes, encoding: str, common_rows: range, fewest: int) -> bool:
    """Return whether all of the sample's foreign characters are common ones or signs of a two-byte code page."""
    foreign = set(re.findall(r"[^\x00-\x7f]", sample.decode(encoding, "replace")))
    rows = [char.encode(encoding, "replace")[0] for char in foreign]
    common = sum(row in common_rows for row in rows)
    return (
        common >= fewest
        and "\ufffd" not in foreign
        and all(row in common_rows or row in _ROWS_OF_SIGNS for row in rows)
    )


def _foreign_lines(data: bytes) -> bytes:
    return b"\n".join(line for line in data.splitlines() if not line.isascii())[:4000]


def _score(sample: bytes, encoding: str) -> float:
    return _SCORERS[encoding](f"  {sample.decode(encoding, 'replace')} ")


def _is_trusted(sample: bytes, encoding: str) -> bool:
    return _score(sample, encoding) >= _LEAST_TRUSTED * sum(byte > 127 for byte in sample)


def _code_page(sample: bytes) -> str:
    """Return the most plausible code page for bytes that are not UTF-8."""
    best = max(_SCORERS, key=lambda encoding: _score(sample, encoding))
    if not _is_trusted(sample, best) and len(sample) > 40:
        from charset_normalizer import from_bytes

        others = ["cp949", "big5", "cp1250", "cp1253", "cp850", "koi8_r", "mac_roman"]
        if found := from_bytes(sample, cp_isolation=[*_SCORERS, *others]).best():
            return found.encoding
    return best


def _non_ascii(text: str) -> list[tuple[str, str, str]]:
    """Return each non-ASCII character, with the two characters before it and the one after it."""
    return [(text[k - 2 : k], char, text[k + 1]) for k, char in enumerate(text) if not char.isascii()]


def _is_latin(char: str) -> bool:
    return char.isascii() and char.isalpha()


def _as_western(text: str) -> float:
    """Return the log-likelihood that the text is in a Western European language."""
    score = 0.0
    for before, char, after in _non_ascii(text):
        score += -3 if char.lower() in _WESTERN or char in _SIGNS else _IMPLAUSIBLE
        score -= 0 if before[1].isascii() else 2 if before[0].isascii() else 6
        score -= 2 * (char.isalpha() and not (before[1].isalpha() or after.isalpha()))
        score -= 3 * (char.isupper() and before[1].islower())
    return score


def _as_cyrillic(text: str) -> float:
    """Return the log-likelihood that the text is Russian."""
    score = 0.0
    for before, char, after in _non_ascii(text):
        if (rank := _RUSSIAN.find(char.lower())) < 0:
            score += -4 if char in _SIGNS else _IMPLAUSIBLE
            continue
        score += math.log(0.1) - 0.1 * rank
        # A Cyrillic letter is unlikely inside a Latin word, but usual after the symbol I or U.
        after_symbol = before[1] in "IU" and not before[0].isalpha()
        score -= 3 * (_is_latin(before[1]) and not after_symbol) + 3 * _is_latin(after)
        score -= 4 * (char.isupper() and before[1].islower()) + 2 * (
            char.islower() and before.isupper() and before.isalpha()
        )
    return score


def _as_chinese(text: str) -> float:
    """Return the log-likelihood that the text is Chinese."""
    score = 0.0
    for _, char, _ in _non_ascii(text):
        code = char.encode("gb2312", "ignore")
        # GB 2312 puts its 3755 common characters in the rows from 0xB0 to 0xD7.
        score += 2 * (_IMPLAUSIBLE if not code else -3.4 if 0xB0 <= code[0] <= 0xD7 else -6)
    return score


def _as_japanese(text: str) -> float:
    """Return the log-likelihood that the text is Japanese."""
    score = 0.0
    for before, char, _ in _non_ascii(text):
        code = char.encode("shift_jis", "ignore")
        # Shift JIS has its signs, kana and 2965 common kanji in the rows from 0x81 to 0x83 and from 0x88 to 0x98.
        is_common = len(code) == 2 and (code[0] <= 0x83 or 0x88 <= code[0] <= 0x98)
        # Other code pages have letters and quotation marks there, which would stand within a Latin word.
        score += len(code or b"??") * (-3.6 if is_common else _IMPLAUSIBLE) - 6 * before[1].islower()
    return score


_SCORERS = {
    "cp1252": _as_western,
    "cp1251": _as_cyrillic,
    "cp866": _as_cyrillic,
    "gbk": _as_chinese,
    "cp932": _as_japanese,
}
