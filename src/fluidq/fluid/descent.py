"""Going down from a level to zero: the transform of the time it takes, and its power series.

Both leave out the time that the fastest fall would need. What remains is the integral of
1 + r / fastest along the path, which is never negative, so the band algebra applies as it is.
"""

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.numerics import Array, bands, chains
from fluidq.numerics.bands import Band
from fluidq.numerics.exponentials import Exponential
from fluidq.numerics.reduction import Reduction, Walk
from fluidq.numerics.series import Series, falling_series, return_series

_SAME_SPEED = 1e-12


def lag(rates: Array) -> Array:
    """Time lost against the fastest fall, per unit of distance covered at each rate."""
    return (1 - rates / rates.min()) / abs(rates)


def straight_runs(
    generator: Array, rates: Array, start: Array, distance: float
) -> list[tuple[float, float, float]]:
    """For each positive rate: the time to go `distance`, and two chances of never changing speed.

    The first chance is from the law `start`, and the second from the best phase for it.
    """
    runs, left = [], rates > 0
    while left.any():
        speed = rates[left].max()
        same = left & (rates >= speed * (1 - _SAME_SPEED))
        left &= ~same
        chain = Exponential(*chains.confined(generator, same))
        time = distance / speed
        kept = chain.backward(np.append(np.ones(same.sum()), 0.0), np.array([time]))[0, :-1]
        runs.append((float(time), float(start[same] @ kept), float(kept.max())))
    return runs


def arrival(walk: Walk, level: float, above: Band) -> tuple[Array, Array]:
    """From each phase at `level`: the probability of reaching zero, and of being killed first."""
    below = bands.band(walk, level)
    killed_above = above.killed_up.sum(-1, keepdims=True)
    killed = below.killed_down.sum(-1, keepdims=True) + below.return_up @ killed_above
    ends = np.concatenate([below.cross_down.sum(-1, keepdims=True), killed], axis=-1)
    falling = bands.seam_visits(below, above) @ ends
    rising = above.return_down @ falling + killed_above * [0, 1]
    both = np.concatenate([rising, falling], axis=-2)
    return both[..., 0], both[..., 1]


def arrival_series(
    generator: Array, reduced: Reduction, level: float, capacity: float, unit: float, length: int
) -> Array:
    """E[(delay / unit)^k] / k! for k below `length` (rows), from each original phase (columns)."""
    walk, moving, still = reduced.walk, reduced.moving, reduced.still
    pause = chains.fundamental(
        generator[np.ix_(still, still)], generator[np.ix_(still, moving)].sum(1)
    )
    resume = [reduced.resume]
    for _ in range(length - 1):
        resume.append(pause @ resume[-1] / unit)
    pauses = generator[np.ix_(moving, still)] @ np.array(resume[1:]) / reduced.speeds[:, None]

    def marks(time_per_distance: Array) -> Array:
        return np.concatenate([pauses[:1] + np.diag(time_per_distance / unit), pauses[1:]])

    returns = np.zeros((length, 0, walk.size))
    if walk.ups:
        returns = return_series(walk, marks(1 / reduced.speeds), capacity - level, length)
    rates = reduced.speeds * walk.signs
    with np.errstate(over="ignore", invalid="ignore"):
        falling = falling_series(walk, marks(lag(rates)), level, returns)
        ends = Series(np.concatenate([(Series(returns) @ falling).terms, falling.terms], axis=1))
        terms = np.concatenate([ends.terms, (Series(np.array(resume)) @ ends).terms], axis=1)
    if not np.isfinite(terms).all():
        raise AccuracyError("a moment of the time to empty is beyond floating point")
    return terms[:, np.argsort(np.concatenate([moving, still])), 0]
