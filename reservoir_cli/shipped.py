"""Where the shipped problems and configs are: in an installed package, or in a checkout."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    installed = _PACKAGE / "examples" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder
