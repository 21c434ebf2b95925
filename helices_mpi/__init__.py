"""Electronic structure of helical and cyclic nanostructures, in helical waves, on MPI."""
