"""Bytes to text, whatever editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import contextlib
import mmap
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from reservoir_cli.errors import Fault, FaultError
from reservoir_cli.series.vocabulary import TELLING_WORDS

Content = bytes | mmap.mmap

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_FOREIGN_WORD = re.compile(r"[\xc0-\xff]{3}|[\x80-\xff]{4}")
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "gb18030", "cp932", "big5", "cp949", "euc_jp", "cp1253", "cp1254",
    "cp1257", "cp1255", "cp1256", "cp874", "iso8859_2", "koi8_r", "cp866", "cp850", "cp852",
    "mac_roman",
)  # fmt: skip


def refuse(
    file: Path | str, line: int | None, reason: str, key: str = "", **remedy: Any
) -> FaultError:
    """`remedy` gives values of the file's keys that would settle the fault."""
    return FaultError([Fault(str(file), line or None, key, reason, remedy)])


def read_bytes(file: Path, limit: int) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(limit + 1)
    except FileNotFoundError:
        raise refuse(file, None, "there is no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise refuse(file, None, f"cannot be read: {reason}") from None
    if len(data) > limit:
        raise refuse(file, None, f"is larger than the limit of {limit // 2**20} MB")
    return data


def map_bytes(file: Path) -> mmap.mmap | None:
    """A plain file's content, of which only what is touched is read."""
    with contextlib.suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as stream:
                return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def decode(
    data: bytes, file: Path | str, encoding: str | None = None, expected: Iterable[str] = ()
) -> tuple[str, str | None]:
    """The text with plain line ends, and the name of the code page if that was a guess.

    `expected` holds words that should be in it, which settle the code page.
    """
    guessed = None
    encoding = encoding or _marked(data)
    if encoding is None:
        try:
            data.decode("utf-8")
            encoding = "utf-8"
        except UnicodeDecodeError:
            loose = data.decode("utf-8", "surrogateescape")
            strays = len(_STRAY.findall(loose))
            if len(loose) - len(loose.encode("ascii", "ignore")) > 2 * strays:
                # UTF-8, into which a few bytes of Western text were pasted.
                data = _STRAY.sub(lambda match: chr(ord(match[0]) - 0xDC00), loose).encode()
                encoding = "utf-8"
            else:
                encoding = guessed = _code_page(data, expected)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise refuse(file, None, f"'{encoding}' is not a known encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise refuse(file, line, f"is not valid {encoding} text; save it as UTF-8") from None
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if text.count("\0") in (1, 2, 3) and re.match(r"[^\x01-\x08]{20}", text):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refuse(file, line, "holds a zero byte, so it is damaged here or is not a text file")
    if "\0" in text:
        raise refuse(file, None, "is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) < len(head) // 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _code_page(data: bytes, expected: Iterable[str]) -> str:
    lines = re.split(rb"[\r\n]", data[:200_000])
    odd = b"\n".join([line for line in lines if not line.isascii()][:200])
    texts = {page: _folded(odd.decode(page, "replace")) for page in _CODE_PAGES}
    for telling in ([word for word in expected if not word.isascii()], TELLING_WORDS):
        words = [_folded(word) for word in telling]
        found = {page: sum(word in text for word in words) for page, text in texts.items()}
        for page in sorted(filter(found.__getitem__, found), key=lambda page: -found[page]):
            with contextlib.suppress(UnicodeError):
                data.decode(page)
                return page
    # A few accents in a table of numbers are too little for a detector, and are nearly always
    # Western. Whole words outside ASCII are enough for one.
    if _FOREIGN_WORD.search(odd.decode("latin-1")):
        from charset_normalizer import from_bytes

        common = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "big5", "cp949"]
        if match := from_bytes(odd, cp_isolation=common).best():
            return str(match.encoding)
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
