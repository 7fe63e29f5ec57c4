"""gzip, bzip2, xz and zip. Nothing is written to disk, and the size limit holds once unpacked."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import Any

from reservoir_cli.errors import suggest
from reservoir_cli.series.sheet import MAX_BYTES
from reservoir_cli.series.text import refuse

MAX_NESTING = 3
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, ValueError)
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_CLUTTER = re.compile(r"(^|/)(\.|__MACOSX/|thumbs\.db)", re.IGNORECASE)
_YEAR = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")
_PAPERWORK = re.compile(
    r"read.?me|licen[cs]e|disclaimer|liesmich|lisez|leeme|leiame|metadata|\.(pdf|md|html?|docx?"
    r"|png|jpe?g)$",
    re.IGNORECASE,
)


def _stream(data: bytes) -> Any:
    return next((module for start, module in _STREAMS.items() if re.match(start, data)), None)


def is_packed(data: bytes) -> bool:
    """Workbooks are zip files too, and so is taken to be one that is too damaged to tell."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _stream(data) is not None
    try:
        names = set(zipfile.ZipFile(io.BytesIO(data)).namelist())
    except (*DAMAGE, NotImplementedError):
        return False
    return not names & {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}


def unpack(data: bytes, label: str, member: str | None) -> tuple[bytes, str]:
    """The file within, and how messages name it."""
    for _ in range(MAX_NESTING):
        try:
            if module := _stream(data):
                stream = module.open(io.BytesIO(data))
            else:
                archive = zipfile.ZipFile(io.BytesIO(data))
                name = _choose(archive, label, member)
                if archive.getinfo(name).compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
                    # Python unpacks these without a bound on each step.
                    raise NotImplementedError("its method is not Deflate")
                stream, label, member = archive.open(name), f"{label} [{name}]", None
            with stream:
                data = stream.read(MAX_BYTES + 1)
        except (RuntimeError, NotImplementedError) as error:
            why = "it has a password" if "password" in str(error) else error
            raise refuse(label, None, f"cannot be unpacked, as {why}; unpack it first") from None
        except DAMAGE as error:
            reason = f"is a damaged or incomplete archive ({error}); download it again"
            raise refuse(label, None, reason) from None
        if len(data) > MAX_BYTES:
            raise refuse(label, None, f"unpacks to more than the limit of {MAX_BYTES // 2**20} MB")
        if not is_packed(data):
            return data, label
    raise refuse(label, None, f"is packed deeper than the limit of {MAX_NESTING}; unpack it first")


def _choose(archive: zipfile.ZipFile, label: str, member: str | None) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not _CLUTTER.search(n)]
    if member is not None:
        wanted = "/" + member.casefold().replace("\\", "/")
        found = [name for name in names if name == member] or [
            name for name in names if f"/{name.casefold()}".endswith(wanted)
        ]
        if not found:
            raise refuse(label, None, f"holds no file '{member}'; {suggest(member, names)}")
    else:
        found = [name for name in names if not _PAPERWORK.search(name)] or names
    if not found:
        raise refuse(label, None, "is an empty archive")
    if len(found) > 1 and len({_YEAR.sub("", name) for name in found}) == 1:
        reason = (
            f"holds a file for each year ({min(found)} to {max(found)}); unpack it and list them "
            "under file in a problem, which joins them, or set member to read only one"
        )
        raise refuse(label, None, reason)
    if len(found) > 1:
        largest = max(found, key=lambda name: archive.getinfo(name).file_size)
        reason = f"holds several files; set member to one, and {suggest('', found)}"
        raise refuse(label, None, reason, member=largest)
    return found[0]
