"""A small input in the format of MATLAB HelicES, with its tables."""

import numpy as np
from scipy.io import savemat

SAMPLE = """\
R, Tau, Alpha, N % the geometry
12.0 4.0
0.125 0.3333333

Table sizes
100 100

Cutoff flag (=1 for on)
1

Cutoff
6.5

M, N, K
3 4 9

Grid factors
2 2 4

Eigensolver: 0 = Eigs
0

Eigenvalues, tolerance
9 1e-6

k points
5

Time reversal
1

Types
2

Type
C_Model
4
2

Radius
8

Coordinates
2.00000\t0.00000\t0.25000
3.00000  1.50000  -0.1875

Type
H
1
1

Radius
8

Coordinates
4.00000 0.00000 0.25000"""


def write_tables(folder, names=("C_Model", "H")):
    folder.mkdir(exist_ok=True)
    r = np.linspace(0, 8, 161)
    for depth, name in enumerate(names, 1):
        savemat(folder / f"{name}_empirical_pseudopotential.mat", {"pseudo": np.c_[r, -depth * np.exp(-(r**2))]})
