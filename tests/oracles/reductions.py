"""Delay and Brownian noise in high precision, from the modes of the balance equations.

The library splits phases and multiplies positive matrices. Here the second-order equation is solved
as it stands, and each mode exp(z x) of the level is followed on its own.
"""

import mpmath
import numpy as np
from oracles.fluid import Exact, exact, expm, inverse, rounded


def _pencil(first, second):
    """The finite z, and the rows y, with y (first - z second) = 0."""
    shift = mpmath.pi
    matrix = second @ inverse(first - shift * second)
    values, vectors = mpmath.eig(mpmath.matrix(matrix.T.tolist()))
    finite = [k for k, value in enumerate(values) if abs(value) > 1e-25]
    return np.array([shift + 1 / values[k] for k in finite]), np.array(vectors.T.tolist())[finite]


def modes(chain, variance):
    """Exponents z and rows g, with P(level > x, phase) = sum of g exp(z x).

    They solve g (T - z R + z^2 V / 2) = 0, and a rising or noisy phase is never empty.
    """
    rates, size = chain.model.rates, len(variance)
    noisy = np.eye(size)[:, np.asarray(variance) > 0]
    count = noisy.shape[1]
    first = np.block([[chain.T, np.zeros((size, count))], [0 * noisy.T, np.eye(count)]])
    second = np.block([[np.diag(rates), noisy], [-noisy.T * variance / 2, 0 * np.eye(count)]])
    exponents, rows = _pencil(first, exact(second))
    fading = np.array([mpmath.re(z) < -1e-30 for z in exponents])
    rows, never_empty = rows[fading, :size], (rates > 0) | noisy.any(1)
    weights = chain.phases[never_empty] @ inverse(rows[:, never_empty])
    return exponents[fading], weights[:, None] * rows


def noisy_level(model, variance, levels):
    """By level and phase: the distribution function, the tail and the density."""
    with Exact(model, digits=90) as chain:
        exponents, rows = modes(chain, variance)
        decay = np.array([[mpmath.exp(z * x) for z in exponents] for x in levels])
        tails = decay @ rows
        return chain.phases - tails, tails, -(decay * exponents) @ rows


def delay_tail(model, urgent, times):
    """P(delay > t) = P(level > service left over by t), if urgent never exceeds the service."""
    with Exact(model, digits=90) as chain:
        own = exact(model.inflow) - exact(urgent)
        spare = np.diag(own - exact(model.rates))
        pairs = list(zip(*modes(chain, 0 * model.rates), strict=True))
        tails = [
            sum(((g * own) @ expm((chain.T + z * spare) * t)).sum() for z, g in pairs)
            for t in times
        ]
        return np.array(tails) / (chain.phases @ own)


def delay_transform(model, urgent, s):
    """E[exp(-s delay)], for any urgent inflow.

    From phase j, the transform of the time to fall by x is a sum of modes h[j] exp(w x), with
    (T - s + w A) h = 0 for the rates A of the walk. It is 1 at x = 0 in the falling phases.
    """
    with Exact(model, digits=90) as chain:
        own = exact(model.inflow) - exact(urgent)
        ahead = exact(model.rates) - own
        powers, columns = _pencil((chain.T - s * exact(np.eye(len(own)))).T, -np.diag(ahead))
        fading = np.array([mpmath.re(w) < 0 for w in powers])
        powers, columns = powers[fading], columns[fading]
        columns = inverse(columns[:, rounded(ahead) < 0]).sum(0)[:, None] * columns
        exponents, rows = modes(chain, 0 * model.rates)
        waiting = (
            (rows * own) @ columns.T * exponents[:, None] / (exponents[:, None] + powers)
        ).sum()
        return float(
            mpmath.re(((chain.phases - rows.sum(0)) @ own + waiting) / (chain.phases @ own))
        )
