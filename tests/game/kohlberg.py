"""Kohlberg's criterion (1971), written apart from the package's search."""

import numpy as np
from scipy.optimize import linprog


def is_nucleolus(costs, shares, *, rational, tolerance=1e-7):
    """Whether, at every level, the coalitions with at least that excess form a balanced collection."""
    size = len(shares)
    members = (np.arange(1, 2**size - 1)[:, None] >> np.arange(size)) & 1
    excesses = members @ shares - np.asarray(costs)[:-1]
    alone = np.asarray(costs)[2 ** np.arange(size) - 1]
    if abs(shares.sum() - costs[-1]) > tolerance or (rational and (shares > alone + tolerance).any()):
        return False
    # Players held at their own cost may help to balance, with weights that may be 0.
    held = np.eye(size)[(shares > alone - tolerance) & rational]
    for level in np.sort(excesses)[::-1]:
        top = members[excesses >= level - tolerance]
        columns = np.vstack([top, held, -np.ones(size)]).T
        bounds = [(1, None)] * len(top) + [(0, None)] * (len(held) + 1)
        if linprog(np.zeros(columns.shape[1]), A_eq=columns, b_eq=np.zeros(size), bounds=bounds).status:
            return False
        if np.linalg.matrix_rank(top) == size:
            break
    return True
