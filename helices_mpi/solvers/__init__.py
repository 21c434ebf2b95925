"""MatShell, PCShell and the SLEPc drivers: the only importer of petsc4py and slepc4py. Private."""
