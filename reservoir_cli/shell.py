"""What differs between a POSIX shell and those of Windows: wildcards and quotes."""

from __future__ import annotations

import glob
import os
import re
import shlex
import sys
from collections.abc import Iterable


def expanded(words: Iterable[str]) -> list[str]:
    """The arguments with `*`, `?` and `~` filled in, which Windows leaves to the program."""
    if sys.platform != "win32":
        return list(words)
    found = []
    for word in words:
        if re.match(r"~[/\\]", word):
            word = os.path.expanduser(word)  # noqa: PTH111 (a Path would lose a closing slash)
        is_pattern = not set(word).isdisjoint("*?") and not word.startswith("-")
        # Brackets are ordinary letters there.
        matches = glob.glob(word.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        found += sorted(matches) or [word]
    return found


def command_line(words: Iterable[str]) -> str:
    """A command for the user to paste. Single quotes mean nothing to cmd.exe."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w%+=:./-]+", word) else '"' + word.replace('"', '""') + '"'
        for word in words
    )
