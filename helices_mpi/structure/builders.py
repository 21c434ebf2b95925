"""Structures by name. Lengths are in bohr."""

from helices_mpi.structure.honeycomb import nanotube, ribbon
from helices_mpi.structure.wires import silicon_wire

__all__ = ["nanotube", "ribbon", "silicon_wire"]
