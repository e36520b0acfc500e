"""The allee problem on 96² cells as an exponax user's whole script: STEPS ORDER OUTPUT."""

import sys

import numpy as np
from exponax_peer import solver


def reactions(u, v):
    meals = u * v / (0.6 * v + 1)
    return u * (1 - 0.3 * u - 0.35 / (u + 0.5)) - 0.6 * meals, 2 * meals - 0.3 * v


x = (np.arange(96) + 0.5) * np.pi / 96
modes = ((23, 5), (7, 22), (17, 15), (3, 26))
u = 0.2818418164 + 0.02 * sum(np.outer(np.cos(n * x), np.cos(j * x)) for j, n in modes)
start = np.stack([u, np.full_like(u, 1.4649090712)])
solve = solver(reactions, (0.015, 1), 16 * np.pi, start, 200, order=int(sys.argv[2]))
np.save(sys.argv[3], solve(int(sys.argv[1])))
