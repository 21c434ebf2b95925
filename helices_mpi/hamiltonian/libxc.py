"""Spin-unpolarised LDA and GGA functionals from libxc 5 or later (Lehtola et al., SoftwareX 7, 1 (2018))."""

import ctypes
import os
from collections.abc import Iterator
from functools import cache

import numpy as np

from helices_mpi.errors import HelicesError

FUNCTIONALS = {"lda": (1, 9), "pbe": (101, 130)}
"""libxc's numbers: Slater exchange with Perdew-Zunger correlation, and the two halves of PBE."""

VARIABLE = "HELICES_LIBXC"


def _candidates() -> Iterator[str]:
    if chosen := os.environ.get(VARIABLE):
        yield chosen
        return
    yield from ("libxc.so", "libxc.so.15", "libxc.so.12", "libxc.so.9")
    from ctypes.util import find_library

    if found := find_library("xc"):
        yield found


@cache
def _library() -> ctypes.CDLL:
    array, handle = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_void_p
    for name in _candidates():
        try:
            library = ctypes.CDLL(name)
            library.xc_version_string.restype = ctypes.c_char_p
        except (OSError, AttributeError):
            continue
        if int(library.xc_version_string().split(b".")[0]) < 5:
            continue
        library.xc_func_alloc.restype = handle
        library.xc_func_init.argtypes = [handle, ctypes.c_int, ctypes.c_int]
        library.xc_lda_exc_vxc.argtypes = [handle, ctypes.c_size_t, *[array] * 3]
        library.xc_gga_exc_vxc.argtypes = [handle, ctypes.c_size_t, *[array] * 5]
        return library
    raise HelicesError(
        "a Kohn-Sham run needs libxc 5 or later, and none was found. Install it (Debian: apt-get install libxc9), "
        f"load your cluster's module, or set {VARIABLE} to the path of libxc.so."
    )


def version() -> str:
    """libxc's version; a HelicesError with the cure if it is missing."""
    return _library().xc_version_string().decode()


@cache
def _functional(number: int) -> int:
    handle = _library().xc_func_alloc()
    if _library().xc_func_init(handle, number, 1):
        raise HelicesError(f"libxc {version()} lacks functional {number}. Install a complete libxc.")
    return handle


def evaluate(name: str, density: np.ndarray, sigma: np.ndarray | None = None) -> np.ndarray:
    """(3, points): the energy e per volume, ∂e/∂ρ and ∂e/∂σ, at flat arrays of ρ > 0 and, for a GGA, σ = |∇ρ|²."""
    total = np.zeros((3, len(density)))
    for number in FUNCTIONALS[name]:
        part = np.zeros_like(total)
        if sigma is None:
            _library().xc_lda_exc_vxc(_functional(number), len(density), density, *part[:2])
        else:
            _library().xc_gga_exc_vxc(_functional(number), len(density), density, sigma, *part)
        total += part
    total[0] *= density
    return total
