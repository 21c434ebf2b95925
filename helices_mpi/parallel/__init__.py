"""Pools, ownership, transposes and reductions: the only importer of mpi4py. Private."""
