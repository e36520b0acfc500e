"""The tableau of Rodas3 (Sandu and others, 1997): linearly implicit, L-stable and of order 3.

For y' = f(t, y) with the Jacobian J, stage i of a step h solves

    (I/(GAMMA h) - J) k_i = f(t + TIMES_i h, y + Σ A_ij k_j) + Σ C_ij k_j/h + DRIFT_i h ∂f/∂t.

The step ends at y + Σ WEIGHTS_i k_i, and Σ ERROR_i k_i estimates its error.
"""

import numpy as np

GAMMA = 0.5
A = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [2, 0, 0, 0], [2, 0, 1, 0]], float)
C = np.array([[0, 0, 0, 0], [4, 0, 0, 0], [1, -1, 0, 0], [1, -1, -8 / 3, 0]])
TIMES = np.array([0, 0, 1, 1], float)
DRIFT = np.array([0.5, 1.5, 0, 0])
WEIGHTS = np.array([2, 0, 1, 1], float)
ERROR = np.array([0, 0, 0, 1], float)
