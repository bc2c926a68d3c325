"""Laws at a finite time by routes that share nothing with the library."""

import math
from itertools import pairwise

import numpy as np
from oracles import uniformization
from scipy import integrate, linalg, special


def walk_tail(model, time, x):
    """P(X(time) > x) for the free walk from 0: a row per x and a column per starting phase."""
    starts = np.eye(len(model.rates))
    return np.column_stack([uniformization.tail(model, time, x, start) for start in starts])


def buffer_cdf(model, time, stages, level, y, bottom, top, lost=None):
    """P(level <= y at the Erlang horizon) between two walls, by starting phase.

    `lost` is "bottom" or "top" to drop the paths that reach that wall. This solves the backward
    equation of the chain of phases and stages, by exponentials over short pieces of the level.
    """
    size, rate = len(model.rates), stages / time
    clock = rate * (np.eye(stages, k=1) - np.eye(stages))
    joint = np.kron(clock, np.eye(size)) + np.kron(np.eye(stages), model.generator)
    ending, rates = -joint.sum(1), np.tile(model.rates, stages)
    moving, still = rates != 0, rates == 0
    # On the still states the equation is algebraic: v = fill @ (v on the moving states, payoff).
    fill = np.zeros((len(rates), moving.sum() + 1))
    fill[moving, :-1] = np.eye(moving.sum())
    whole = np.column_stack([joint[:, moving], ending])
    fill[still] = np.linalg.solve(-joint[np.ix_(still, still)], whole[still])
    forcing = whole[moving] + joint[np.ix_(moving, still)] @ fill[still]
    slope = np.vstack([-forcing / rates[moving, None], np.zeros(len(forcing) + 1)])

    pieces = math.ceil((top - bottom) * abs(slope).sum(1).max() / 5)
    grid = np.union1d(np.linspace(bottom, top, pieces + 1), [level, np.clip(y, bottom, top)])
    n = len(forcing)
    system = np.zeros((len(grid) * n, len(grid) * n + 1))
    for j, (left, right) in enumerate(pairwise(grid)):
        flow = linalg.expm(slope * (right - left))[:-1]
        system[j * n : (j + 1) * n, j * n : (j + 2) * n] = np.hstack([flow[:, :-1], -np.eye(n)])
        system[j * n : (j + 1) * n, -1] = flow[:, -1] * (right <= y)
    for i, rising in enumerate(rates[moving] > 0):
        row, first = system[-n + i], (len(grid) - 1) * n * rising
        if lost == ("top" if rising else "bottom"):
            row[first + i] = 1
        else:
            row[first : first + n] = forcing[i, :-1]
            row[-1] = forcing[i, -1] * ((top if rising else bottom) <= y)
    values = np.linalg.solve(system[:, :-1], -system[:, -1]).reshape(-1, n)
    return (fill @ np.append(values[grid == level], level <= y))[:size]


def telegraph_density(x, time):
    """The density of a walk at speed 1 that starts upwards and turns at rate 1."""
    root = np.sqrt(np.maximum(time**2 - x**2, 1e-300))
    return math.exp(-time) / 2 * (special.i0(root) + (time + x) * special.i1(root) / root)


def telegraph_passage(height, time):
    """The probability that the same walk has risen by more than `height` by this time."""

    def density(t):
        root = math.sqrt(t**2 - height**2)
        return math.exp(-t) * height * special.i1(root) / root

    if height >= time:
        return 0.0
    return math.exp(-height) + integrate.quad(density, height, time, epsabs=1e-14, epsrel=1e-13)[0]


def walk_moments(model, time, stages=None):
    """The mean and the variance of the free walk from 0, by starting phase."""
    size = len(model.rates)
    lifted = np.kron(np.eye(3), model.generator) + np.kron(np.eye(3, k=1), np.diag(model.rates))
    if stages is None:
        flow = linalg.expm(lifted * time)
    else:
        flow = np.linalg.matrix_power(np.eye(3 * size) - lifted * time / stages, -stages)
    first, half_second = flow[:size, size : 2 * size].sum(1), flow[:size, 2 * size :].sum(1)
    return first, 2 * half_second - first**2
