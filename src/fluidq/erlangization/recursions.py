"""The paper's route to the laws at an Erlang horizon, one line for each of its theorems.

A probability is a series of columns: its value for k stages left is the coefficient of z^(k-1). A
series of `blocks` on its left puts a piece of path in front. Each law is cut at a first passage:

1. The free walk ends beyond y if it passes y, and then ends on that side of where it stands.
2. An extreme is beyond x if the path passes x. The rest of the path gives the joint law.
3. The queue is the free walk until it first empties, which gives a taboo probability. From then on
   it goes through cycles of a stay at 0 and a busy period, until the horizon falls in one of them.

References
----------
S. Dendievel and G. Latouche (2014). Approximations for time-dependent distributions in Markovian
fluid models.
"""

import math
from functools import cached_property

import numpy as np

from fluidq import checks
from fluidq.erlangization.blocks import Blocks, rows
from fluidq.erlangization.toeplitz import checked_method
from fluidq.errors import ModelError
from fluidq.models.fluid import FluidModel
from fluidq.numerics import Array
from fluidq.numerics.series import Series

MOST_STAGES = 3_000  # a product of series costs L^2, and a law takes hundreds of products


class Erlangized:
    """A fluid model with an Erlang clock, solved by the recursions of Dendievel and Latouche.

    Matrices come as arrays of L blocks: block k is for paths during which k stages end, with rows
    and columns in the order of `model.up` or `model.down`. Probabilities come as arrays of shape
    (L, phases): row k - 1 is for a horizon of k stages, and there is a column per starting phase.

    The work grows as L^2 or faster, and most of the formulas subtract; only the lower tails of the
    free walk keep their relative accuracy. `fq.transient` is the quicker way to the same laws.

    Parameters
    ----------
    model
        A FluidModel. Zero rates, which the paper leaves out, are allowed.
    time, stages
        The mean of the horizon, and its number of stages L, up to 3,000.
    method
        How to find exp(U x); see `toeplitz_exponential`. The paper uses "dense".

    Examples
    --------
    >>> import fluidq as fq
    >>> model = fq.FluidModel([[-1, 1], [3, -3]], rates=[-1, 2])
    >>> clocked = Erlangized(model, time=2, stages=3)
    >>> clocked.first_return.ravel().round(4)
    array([0.3401, 0.1881, 0.1127])
    >>> clocked.queue_cdf(1.5)[-1].round(6)
    array([0.9124  , 0.856841])
    >>> print(f"{fq.transient(model, 2, phase=1, stages=3).level.cdf(1.5):.6f}")
    0.856841
    """

    def __init__(self, model: FluidModel, time: float, stages: int, method: str = "taylor") -> None:
        model = checks.kind(model, FluidModel, "Erlangized")
        stages = checks.whole(stages, "stages", 1, MOST_STAGES)
        rate = checks.number(stages / checks.positive(time, "time"), "stages / time")
        self._blocks = Blocks(model, rate, stages, checked_method(method), 1)

    @property
    def rate(self) -> float:
        """nu, the rate at which a stage ends."""
        return self._blocks.rate

    @cached_property
    def mirrored(self) -> "Erlangized":
        """The same with every net rate negated. It has the paper's hatted objects."""
        return _Mirrored(self._blocks.mirror, self)

    @property
    def first_return(self) -> Array:
        """Psi^(k), up x down. The return from above to the starting level (Theorem 3.2)."""
        return self._blocks.psi.terms.copy()

    @property
    def records(self) -> Array:
        """U^(k), down x down. The generator of the downward records, per unit of depth."""
        return self._blocks.records.terms.copy()

    @property
    def above(self) -> Array:
        """h(k) in row k - 1. From each rising phase, P(above the start after k stages)."""
        return self._blocks.above.terms[..., 0].clip(0, 1)

    @property
    def release(self) -> Array:
        """Upsilon^(k), down x up. The end of a stay at level 0 (Theorem 5.1)."""
        return self._blocks.release.terms.clip(0, 1)

    def descent(self, depth: float) -> Array:
        """W^(k), down x down: the first passage to `depth` below the start, exp(U depth)."""
        return self._blocks.descent(checks.non_negative(depth, "depth")).terms.clip(0, 1)

    def return_down(self, width: float) -> Array:
        """Psi_x^(k), up x down: the return to the start before rising by `width` (Theorem 5.5)."""
        return self._blocks.strip(checks.non_negative(width, "width"))[0].terms.clip(0, 1)

    def cross_up(self, width: float) -> Array:
        """Lambda_x^(k), up x up: the rise by `width` before a return to the start."""
        return self._blocks.strip(checks.non_negative(width, "width"))[1].terms.clip(0, 1)

    def walk_cdf(
        self, y: float, *, minimum: float | None = None, maximum: float | None = None
    ) -> Array:
        """P(level <= y) for the free walk from 0, jointly with `minimum` <= x or `maximum` <= x.

        With y = inf it is the law of that extreme (Lemmas 4.3 and 4.4, Theorems 4.5 to 4.7).
        """
        y, low, high = _limits(y, minimum, maximum)
        b = self._blocks
        if high < 0 or low == -math.inf:
            return self._by_phase(b.sure * 0, False)
        if low < 0:
            return self._by_phase(b.fall(-low) @ b.falling(self._walk(y - low)), False)
        if high < math.inf:
            passed = b.rise(high) @ b.rising(self._walk(y - high))
            return self._by_phase(self._walk(y) - passed, y >= 0)
        return self._by_phase(self._walk(y), y >= 0)

    def walk_pdf(self, y: float) -> Array:
        """The bilateral phase-type density of the free walk (Theorem 4.9); at 0, from the right."""
        y, b = checks.number(y, "y"), self._blocks
        passage, side = (b.fall(-y), b) if y < 0 else (b.rise(y), b.mirror)
        return (b.entry @ passage @ (side.records * -1) @ side.mirror.above).terms[..., 0].clip(0)

    def taboo_cdf(self, y: float, *, level: float = 0.0) -> Array:
        """P(level <= y, and no visit to 0 after the start), from `level` (Lemma 5.2)."""
        y, level = checks.non_negative(y, "y", infinite=True), checks.non_negative(level, "level")
        values = self._by_phase(self._taboo(level, y), 0 < level <= y)
        if level == 0:
            values[:, self._blocks.model.still] = 0
        return values

    def queue_cdf(
        self,
        y: float,
        *,
        level: float = 0.0,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> Array:
        """As `walk_cdf`, for the queue that starts at `level` (Lemma 5.4, Theorems 5.3 to 5.8)."""
        y, low, high = _limits(y, minimum, maximum)
        level, b = checks.non_negative(level, "level"), self._blocks
        if high < level or min(y, low) < 0:
            return self._by_phase(b.sure * 0, False)
        if low < level:
            return self._by_phase(b.fall(level - low) @ b.falling(self._queue(low, y)), False)
        if high < math.inf:
            passed = self._climb(level, high) @ b.rising(self._queue(high, y))
            return self._by_phase(self._queue(level, y) - passed, y >= level)
        return self._by_phase(self._queue(level, y), y >= level)

    def _walk(self, y: float) -> Series:
        """r(y): pass y, and then end on its far side."""
        b = self._blocks
        if math.isinf(y):
            return b.sure * (y > 0)
        return b.fall(-y) @ b.mirror.above if y < 0 else b.sure - b.rise(y) @ b.above

    def _taboo(self, level: float, y: float) -> Series:
        """g(a, y): the paths of the free walk, less those that pass 0."""
        b = self._blocks
        return self._walk(y - level) - b.fall(level) @ b.falling(self._walk(y))

    def _queue(self, level: float, y: float) -> Series:
        """q(a, y): whole cycles, and a last one. The paper's (59) and (60) lack `idle`."""
        b = self._blocks
        idle = b.ones(len(b.down)) - b.release @ b.ones(len(b.up))
        last = idle + b.release @ b.rising(self._taboo(0, y))
        return self._taboo(level, y) + b.fall(level) @ (b.repeated(b.release @ b.psi) @ last)

    def _climb(self, level: float, goal: float) -> Series:
        """The first passage of the queue from `level` up to `goal` (Theorems 5.6 and 5.8)."""
        b = self._blocks
        back, across = b.strip(goal)
        from_empty = b.release @ b.repeated(back @ b.release) @ across
        (back, across), (rebound, emptied) = b.strip(goal - level), b.mirror.strip(level)
        rising = b.repeated(back @ rebound) @ (across + back @ emptied @ from_empty)
        return rows(rising, rebound @ rising + emptied @ from_empty)

    def _by_phase(self, moving: Series, if_still: bool) -> Array:
        """From the moving phases to all; `if_still` is the outcome if the level never moves."""
        b = self._blocks
        never = b.ones(len(b.model.rates)) - b.entry @ b.sure
        return (b.entry @ moving + never * if_still).terms[..., 0].clip(0, 1)

    def __repr__(self) -> str:
        return f"<Erlangized model: {self._blocks.length} stages of rate {self.rate:g}>"


class _Mirrored(Erlangized):
    """Made from blocks that exist, so that the two sides share their work."""

    def __init__(self, blocks: Blocks, original: Erlangized) -> None:
        self._blocks, self.mirrored = blocks, original


def _limits(y: float, minimum: float | None, maximum: float | None) -> tuple[float, float, float]:
    """The checked bounds on the level, the minimum and the maximum; inf is no bound."""
    if minimum is not None and maximum is not None:
        raise ModelError("give at most one of minimum= and maximum=")
    low, high = (
        np.inf if x is None else checks.number(x, name, infinite=True)
        for x, name in ((minimum, "minimum"), (maximum, "maximum"))
    )
    return checks.number(y, "y", infinite=True), low, high
