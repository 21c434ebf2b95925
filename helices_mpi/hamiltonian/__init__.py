"""The terms of the Hamiltonian, one to a file. Private."""
