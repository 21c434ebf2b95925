"""Bessel functions, quadrature, the grid, helical waves and their transforms. Private."""
