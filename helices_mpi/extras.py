"""Optional packages: those that only plot or convert."""

import importlib
import shlex
import sys

from helices_mpi.errors import HelicesError


def require(package: str, purpose: str) -> None:
    """Raise an error with the command that installs `package`, unless it can be imported."""
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise HelicesError(
            f"{purpose} needs {package}, which cannot be imported ({error}). Install it with:\n"
            f"    {shlex.quote(sys.executable)} -m pip install {package}"
        ) from None
