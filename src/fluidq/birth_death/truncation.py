"""How many phases of an infinite chain a transform needs.

A fraction that is cut after n phases is wrong only for the paths that reach phase n before they are
killed. The chance of that is the product of the steps upwards, which the recurrence of
`continued_fractions` gives one after another from phase 0. Rules that end up constant need no cut.

References
----------
F. Guillemin and B. Sericola (2012). On the fluid queue driven by an ergodic birth and death
process.
"""

from itertools import count

import numpy as np

from fluidq.birth_death.continued_fractions import ContinuedFraction, upwards
from fluidq.models.rules import MOST_READ, Chain

UNSEEN = 1e-16
"""A relative change that rounding hides."""


def depth(chain: Chain, top: int, s: float, tolerance: float = UNSEEN) -> int:
    """How many phases to keep so that the last is seldom reached before a time of rate `s`.

    The chain starts in phase `top` or below it, and at least two rising phases are kept.
    """
    s = max(s, UNSEEN * slowest_rate(chain))
    top, killing, reached = max(top, chain.first_rising), s, 1.0
    for phase in count():
        if len(chain.read(phase + 2)) == phase + 1 or reached < tolerance:
            break
        pivot = chain.birth.item(phase) + killing
        reached *= chain.birth.item(phase) / pivot if phase > top else 1.0
        killing = s + chain.death.item(phase + 1) * killing / pivot
    return phase + 1


def constant_from(chain: Chain, top: int = 0) -> int | None:
    """A rising phase from which the rules stay the same, as in M/M/c, or None.

    They must be seen to stay so for as many phases again, and as far beyond `top`.
    """
    changes = np.flatnonzero(np.diff([chain.birth, chain.death, chain.rates]).any(0))
    first = max(int(changes[-1]), chain.first_rising) + 1
    if chain.finite or first > len(chain) // 2:
        return None
    if len(chain) < (far := min(2 * top, MOST_READ)):
        return constant_from(chain.read(far), top)
    return first


def extent(chain: Chain, top: int, s: float) -> int:
    """How many terms a continued fraction needs, for a start in phase `top` or below."""
    constant = constant_from(chain, top)
    return max(constant, top) + 1 if constant else depth(chain, top, s)


def all_phases(chain: Chain, s: float, top: int = 0) -> ContinuedFraction:
    """The fraction from phase 0 up, long enough for a start in phase `top` or below."""
    return upwards(chain, 0, extent(chain, top, s), s, constant_from(chain))


def slowest_rate(chain: Chain) -> float:
    """A rate below any at which the busy periods and the chain itself forget their past.

    A random walk over n phases takes about n^2 steps to mix, and a queue about (1 - load)^-2.
    """
    first = max(chain.first_rising, 1)
    rate = min(chain.birth[:first].min(), chain.death[1 : first + 1].min())
    return float(rate * (1 - chain.load) ** 2 / len(chain.distribution) ** 2)
