"""Imports the packages that come with the optional extra `tables`."""

import shlex
import sys
from importlib import import_module
from typing import Any

from spirofhir.model.errors import UnsupportedFormatError

# Named one by one: installing `spirofhir[tables]` would replace an editable install with a copy,
# or fetch someone else's project of that name.
_PACKAGES = ("pyarrow>=21", "pyreadstat>=1.3.3")


def import_extra(module: str, purpose: str) -> Any:
    """The module. Raises UnsupportedFormatError with the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        command = shlex.join([sys.executable, "-m", "pip", "install", *_PACKAGES])
        raise UnsupportedFormatError(f"{purpose} needs the extra `tables`: {command}") from None
