"""Libraries that only some formats need."""

from __future__ import annotations

import importlib
import importlib.util
import warnings
from typing import Any

from reservoir_cli.errors import InputError


def _missing(module: str, extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs {module}; install it with `pip install {module}`, "
        f"or with `pip install '.[{extra}]'` in a clone of reso"
    )


def check_installed(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise _missing(module, extra, purpose)


def require(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        with warnings.catch_warnings():  # of the NumPy that a wheel was built with
            warnings.simplefilter("ignore", RuntimeWarning)
            return importlib.import_module(module)
    except ImportError:
        raise _missing(module, extra, purpose) from None
