"""The textbook formulas for a fluid queue, in as many digits as they need.

No result here shares code with the library: matrices are NumPy arrays of mpmath numbers, and every
result comes from the matrix exponential or the eigenvectors of the balance equation.
"""

import mpmath
import numpy as np

from fluidq.models.fluid import reduction_of


def exact(values):
    return np.vectorize(mpmath.mpf, otypes=[object])(np.asarray(values, dtype=float))


def rounded(values):
    return np.vectorize(lambda v: float(mpmath.re(v)), otypes=[float])(values)


def _through(function, matrix):
    if not matrix.size:
        return matrix
    return np.array(function(mpmath.matrix(matrix.tolist())).tolist(), dtype=object)


def inverse(matrix):
    return _through(mpmath.inverse, matrix)


def expm(matrix):
    return _through(mpmath.expm, matrix)


def assert_relative(got, wanted, rtol=1e-10):
    """Every entry agrees relative to its own size, down to where floating point ends."""
    np.testing.assert_allclose(got, wanted, rtol=rtol, atol=1e-290)


class Exact:
    """A FluidModel in high precision. Use it as a context, which sets the number of digits.

    The default is enough for strips up to `width`: the formulas lose what exp(Q width) grows by.
    """

    def __init__(self, model, width=0.0, digits=None):
        pace = abs(reduction_of(model).walk.generator).max()
        self.model = model
        self._precision = mpmath.workdps(digits or int(150 + 3 * pace * width))

    def __enter__(self):
        self._precision.__enter__()
        model = self.model
        self.T = exact(model.generator)
        np.fill_diagonal(self.T, 0)
        np.fill_diagonal(self.T, -self.T.sum(1))
        self.moving, still = np.concatenate([model.up, model.down]), model.still
        self.speeds = exact(abs(model.rates[self.moving]))
        self.rest = self.T[np.ix_(self.moving, still)] @ inverse(-self.T[np.ix_(still, still)])
        censored = self.T[np.ix_(self.moving, self.moving)]
        self.Q = (censored + self.rest @ self.T[np.ix_(still, self.moving)]) / self.speeds[:, None]
        self.signs = np.sign(model.rates[self.moving]).astype(int).astype(object)
        self.up, self.down = slice(None, len(model.up)), slice(len(model.up), None)
        system = self.T.copy()
        system[:, 0] = mpmath.mpf(1)
        self.phases = inverse(system)[0]
        self.drift = self.phases @ exact(model.rates)
        return self

    def __exit__(self, *error):
        self._precision.__exit__(*error)

    def band(self, width):
        """return_down, cross_up, return_up and cross_down, as in Theorem 4.4 of paper 1."""
        up, down = self.up, self.down
        flow = expm(-self.signs[:, None] * self.Q * mpmath.mpf(width))
        cross_up = inverse(flow[up, up])
        return_down = -cross_up @ flow[up, down]
        cross_down = flow[down, down] + flow[down, up] @ return_down
        return return_down, cross_up, flow[down, up] @ cross_up, cross_down

    def full_return(self, capacity):
        """Gamma(capacity), by equation (22) of paper 1."""
        up, down = self.up, self.down
        turn = inverse(-self.Q[up, up]) @ self.Q[up, down]
        flow = expm(self.signs[:, None] * self.Q * mpmath.mpf(capacity))
        return (flow[up, down] + flow[up, up] @ turn) @ inverse(
            flow[down, down] + flow[down, up] @ turn
        )

    def _modes(self, matrix):
        values, vectors = mpmath.eig(mpmath.matrix(matrix.tolist()))
        order = sorted(range(len(values)), key=lambda k: mpmath.re(values[k]))
        return np.array(values, dtype=object)[order], np.array(vectors.tolist())[:, order]

    def first_return(self):
        """Psi, from the modes of the exit probabilities that grow least with the level."""
        _, vectors = self._modes(-self.signs[:, None] * self.Q)
        vectors = vectors[:, : len(self.model.down)]
        return vectors[self.up] @ inverse(vectors[self.down])

    def _by_phase(self, flux):
        time = flux / self.speeds
        order = np.argsort(np.concatenate([self.moving, self.model.still]))
        return np.concatenate([time, time @ self.rest])[order]

    def tail(self, levels, capacity):
        """P(level > x, phase) and the density by phase; at the capacity, the limits from below."""
        flux, growth = self.phases[self.moving] * self.speeds, self.Q * self.signs
        if np.isinf(capacity):
            values, vectors = self._modes(growth.T)
            values, rows = values[: len(self.model.up)], vectors.T[: len(self.model.up)]
            weights = flux[self.up] @ inverse(rows[:, self.up])
            tails = [(weights * [mpmath.exp(v * x) for v in values]) @ rows for x in levels]
        else:
            flow = expm(growth * mpmath.mpf(capacity))
            flux[self.down] = (
                -flux[self.up] @ flow[self.up, self.down] @ inverse(flow[self.down, self.down])
            )
            tails = [flux @ expm(growth * mpmath.mpf(x)) for x in levels]
        return (
            np.array([self._by_phase(tail) for tail in tails]),
            np.array([self._by_phase(-tail @ growth) for tail in tails]),
        )


def assert_matches(got, wanted, rtol=1e-10):
    """As `assert_relative`, against high-precision values whose own zeros are rounding errors."""
    np.testing.assert_allclose(got, rounded(wanted), rtol=rtol, atol=1e-120)
