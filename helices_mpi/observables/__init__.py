"""Occupations, density, band edges and forces. Private."""
