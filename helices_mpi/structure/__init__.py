"""The symmetry group, atoms and their images, builders and the symmetry finder. Private."""
