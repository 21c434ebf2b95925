"""Spherical potentials: formulas, tables and norm-conserving pseudopotentials. Private."""
