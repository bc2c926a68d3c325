"""The rules of a birth-death chain, read phase by phase and checked as they are read.

A rule is a function of the phase, so only a finite part of it can be seen. `Chain` tabulates the
rules until the long-run share of the phases underflows, judges the chain on that table, and reads
further whenever a solver asks. It is all that the solvers know of a BirthDeathModel.

References
----------
F. Guillemin and B. Sericola (2012). On the fluid queue driven by an ergodic birth and death
process. Conditions (2) for an ergodic chain.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fluidq import checks
from fluidq.errors import AccuracyError, ModelError
from fluidq.models import labelled, phases
from fluidq.models.fluid import FluidModel
from fluidq.numerics import EPSILON, Array, chains

Rule = Callable[[int], float]

LEAST_READ = 4096
"""Every chain is judged on this many phases, which take about a hundredth of a second to read."""
MOST_READ = 200_000
"""At this length, one sweep of a continued fraction takes a second."""
_UNDERFLOW = -740.0  # the logarithm of a probability that floating point cannot tell from zero
_NEGLIGIBLE = 1e-12  # a share of time well below the accuracy promised for a stationary law


def as_rule(value: Any, name: str) -> Rule:
    """A function of the phase, from a function, a number, or a list whose last entry repeats."""
    if callable(value):
        return value
    values = checks.real_array(labelled.in_order(value, name), name)
    if values.ndim > 1 or not values.size:
        raise ModelError(f"{name} must be a function of the phase, a number or a flat list")
    return partial(_listed, values.ravel().tolist())


def _listed(values: list[float], phase: int) -> float:
    return values[min(phase, len(values) - 1)]


class Chain:
    """A birth-death chain, as a table of the phases read so far.

    Attributes
    ----------
    birth, death, inflow, rates
        lambda_i, mu_i, and the gross and the net rate. `read` replaces them by longer arrays.
    log_shares, log_tails
        The logarithms of pi_i, and of its sum over phase i and all higher ones.
    finite
        Whether the last phase read has no births, and so ends the chain.
    most
        How many phases can be read: fewer than `MOST_READ` if the chain ends or a rule overflows.
    falling, first_rising
        The phases below `falling` have a negative rate, and those from `first_rising` on a positive
        one. Any between are still. With none, both numbers are the paper's i0 + 1.
    drift, load
        The mean net rate, and the mean inflow over the service rate.
    has_cycles
        Whether the buffer both fills and is stable, as the paper assumes. An infinite chain must.
    """

    def __init__(
        self, birth: Rule, death: Rule, inflow: Rule, service: float, rates: Array | None = None
    ) -> None:
        """A finite chain may come with its net `rates`, where `inflow - service` would round.

        It is then read to its end, however rare its phases become on the way.
        """
        self._exact_rates = rates
        self._rules, self._service = {"birth": birth, "death": death, "inflow": inflow}, service
        self._table, self._overflow = np.zeros((3, 0)), ""
        self.finite, self.most = False, MOST_READ
        self.read(1 if rates is None else len(rates))
        while len(self) < self.most and (self._end_share() > _UNDERFLOW or self.rates[-1] <= 0):
            self._extend()
        self.falling, self.first_rising = int((self.rates < 0).sum()), int((self.rates <= 0).sum())
        shares = np.exp(self.log_shares)
        # A drift within the rounding of its terms is none.
        drift, rounding = math.fsum(shares * self.rates), 16 * EPSILON * shares @ abs(self.rates)
        self.drift = drift if abs(drift) > rounding else 0.0
        self.load = float(shares @ self.inflow / service)
        self.has_cycles = self.drift < 0 and self.first_rising < len(self)
        if not self.finite:
            self._require_ergodic()
            self.require_cycles()
        if self.first_rising > phases.MOST_PHASES:
            raise ModelError(
                f"the chain is too large: {self.first_rising:,} of its phases drain the buffer, "
                f"and the limit is {phases.MOST_PHASES:,}; let one step stand for several sources"
            )

    def __len__(self) -> int:
        return self._table.shape[1]

    @cached_property
    def distribution(self) -> Array:
        """pi, with the negligible phases of an infinite chain lumped into one last entry."""
        rising, size = self.log_tails[self.first_rising :], len(self)
        if not self.finite:
            size = self.first_rising + int((rising > rising[0] + math.log(_NEGLIGIBLE)).sum()) + 1
        return checks.frozen(np.add.reduceat(np.exp(self.log_shares), np.arange(len(self))[:size]))

    def read(self, size: int) -> "Chain":
        """The chain itself, with at least `size` phases in its table if it has that many."""
        while len(self) < size and not self.finite:
            if self._overflow:
                raise ModelError(self._overflow)
            if len(self) == MOST_READ:
                raise AccuracyError(f"this answer needs phases beyond the limit of {MOST_READ:,}")
            self._extend()
        return self

    def start(self, phase: Any) -> Array:
        """The distribution meant by the argument `phase`, up to its last entry that is not zero."""
        if phase is None:
            raise ModelError("phase is None; give a whole number or a distribution")
        if np.isscalar(phase):  # half of the table is left for the phases above the start
            law = np.append(np.zeros(checks.whole(phase, "phase", most=MOST_READ // 2)), 1.0)
        else:
            phase = checks.real_array(labelled.in_order(phase, "phase"), "phase")
            law = np.trim_zeros(phases.starting_law(phase, ("",) * phase.size), "b")
        if len(law) > len(self.read(len(law))):
            raise ModelError(
                f"there is no phase {len(law) - 1}; phases count from 0 to {len(self) - 1}"
            )
        return law

    def generator(self, first: int, stop: int) -> Array:
        """The generator of the chain kept to the phases from `first` to `stop - 1`."""
        birth, death = self.read(stop).birth[first:stop], self.death[first:stop]
        return chains.generator(np.diag(birth[:-1], 1) + np.diag(death[1:], -1))

    def window(self, first: int, stop: int, units: object = None) -> FluidModel:
        """The FluidModel on the same phases as `generator`."""
        stop = min(stop, len(self)) if self.finite else stop
        checks.whole(stop - first, "phases", most=phases.MOST_PHASES)
        generator, kept = self.generator(first, stop), slice(first, stop)
        labels = range(first, stop)
        return FluidModel(generator, self.rates[kept], self.inflow[kept], labels, units=units)

    def as_fluid(self, capacity: float, question: str) -> FluidModel | None:
        """The FluidModel that answers where the paper does not apply, and otherwise None."""
        if self.has_cycles and capacity == math.inf:
            return None
        if not self.finite:
            raise ModelError(
                f"{question} takes no capacity with infinitely many phases; for a finite buffer, "
                "pass the FluidModel model.truncated(phases)"
            )
        return self.window(0, len(self))

    def require_cycles(self) -> None:
        """Refuse a buffer that is unstable or never fills."""
        if self.first_rising == len(self):
            raise ModelError(
                f"the net rate has no change of sign: in the first {len(self):,} phases no inflow "
                f"is above the service rate ({self._service:g}); lower the service rate"
            )
        if self.drift >= 0:
            error = ModelError(
                f"the buffer is unstable: the load is {self.load:.6g} and must be below 1; raise "
                f"the service rate above the mean inflow, {self.load * self._service:.6g}, or ask "
                "about a capacity or a finite time, on a chain that ends with a birth rate of 0"
            )
            vars(error).update(drift=self.drift)  # `fluidq solve` reports it
            raise error

    @np.errstate(all="ignore")  # a rule's NaN or overflow is reported by name
    def _extend(self) -> None:
        """Double the table, or read on until the chain ends or a rule overflows."""
        rows: list[list[float]] = []
        for phase in range(len(self), min(max(2 * len(self), LEAST_READ), MOST_READ)):
            try:
                rows.append([_value(rule, name, phase) for name, rule in self._rules.items()])
            except OverflowError as error:  # harmless where the chain never goes, as with 2.0**i
                self._overflow = str(error)
            self.finite = not self._overflow and rows[-1][0] == 0
            if self.finite or self._overflow:
                self.most = len(self) + len(rows)
                break
        if not rows:
            return
        self._table = np.hstack([self._table, np.transpose(rows)])
        self.birth, self.death, self.inflow = self._table
        self.rates = self.inflow - self._service
        self.rates[abs(self.rates) <= 2 * EPSILON * self._service] = 0  # 3 * 0.1 does equal 0.3
        if self._exact_rates is not None:
            self.rates = self._exact_rates[: len(self)]
        steps = np.log(self.birth[:-1]) - np.log(self.death[1:])
        weights = np.append(0.0, np.cumsum(steps, dtype=np.longdouble))
        weights = (weights - weights.max()).astype(float)
        self.log_shares = weights - math.log(np.exp(weights).sum())
        self.log_tails = np.logaddexp.accumulate(self.log_shares[::-1])[::-1]
        if len(falls := np.flatnonzero(np.diff(np.sign(self.rates)) < 0)):
            phase = int(falls[0])
            raise ModelError(
                "the net rate needs a single change of sign, from negative to positive, but it "
                f"goes from {self.rates[phase]:g} in phase {phase} to {self.rates[phase + 1]:g} in "
                f"phase {phase + 1}; a FluidModel takes any pattern of signs"
            )

    def _end_share(self) -> float:
        """The logarithm of the largest share in the last eighth of the table; 0 if they rise."""
        end = self.log_shares[len(self) * 7 // 8 :]
        return float(end.max()) if end[-1] < end[0] else 0.0

    def _require_ergodic(self) -> None:
        """Judge the paper's conditions (2) by how the shares of the last phases read fall.

        If pi_i falls like i^-p and lambda_i grows like i^q, the conditions are p > 1 and
        q <= p + 1. The powers are measured, so each test has a margin of 0.001.
        """
        if self._overflow and self._end_share() > math.log(EPSILON**2):
            raise ModelError(self._overflow)
        logs, last = self.log_shares, len(self) - 1
        middle = min(max(len(self) // 2, int(logs.argmax())), last - 1)
        p = (logs[middle] - logs[last]) / math.log(last / middle)
        q = math.log(self.birth[last] / self.birth[middle]) / math.log(last / middle)
        if p < 1.001 and not _deaths_will_win(logs):
            raise ModelError(
                "the chain is not ergodic: its weights birth(0)...birth(i-1) / death(1)...death(i) "
                f"have no finite sum (birth({last - 1}) is {self.birth[-2]:g} and death({last}) is "
                f"{self.death[-1]:g}); in high phases, deaths must outpace births"
            )
        if p >= 1.001 and q > p + 1.001:
            raise ModelError(
                "the chain is not ergodic: its rates grow so fast that it reaches infinity in a "
                "finite time; birth(i) times the weight of phase i must not grow faster than i"
            )
        if self._end_share() + math.log(len(self)) > math.log(_NEGLIGIBLE):
            cause = "too large" + ", or barely ergodic" * int(logs.argmax() < len(self) // 2)
            raise ModelError(
                f"the chain is {cause}: phases beyond the limit of {MOST_READ:,} still matter; "
                "lower the birth rates, or let one step stand for several sources"
            )


def padded(law: Array, size: int) -> Array:
    """The first `size` entries of a law that `Chain.start` gave, which goes on with zeros."""
    return np.pad(law, (0, size))[:size]


def _deaths_will_win(log_shares: Array) -> bool:
    """Whether log(mu_(i+1) / lambda_i) heads for a positive limit, beyond the end of the table.

    Its means over the last three octaves of phases are continued as a geometric sequence.
    """
    ends = len(log_shares) // np.array([8, 4, 2, 1]) - 1
    means = -np.diff(log_shares[ends]) / np.diff(ends)
    before, gain = np.diff(means)
    if gain <= 1e-12 * max(1.0, abs(means[-1])):  # no gain beyond rounding: is a lead being kept?
        return bool(means[-1] + 2 * gain > 1e-12)
    return bool(gain >= before or means[-1] + gain**2 / (before - gain) > gain)


def _value(rule: Rule, name: str, phase: int) -> float:
    """The checked value of a rule in one phase."""
    try:
        value = rule(phase) if phase or name != "death" else 0.0
        if type(value) is int:
            value = float(value)
    except OverflowError:
        value = math.inf
    except Exception as error:
        raise ModelError(
            f"{name}({phase}) raised {type(error).__name__}: {error}; a rule takes one whole "
            "number and must answer for every phase, up to one whose birth rate is 0"
        ) from error
    if not (isinstance(value, float) and 0 <= value < math.inf):
        value = checks.non_negative(value, f"{name}({phase})", infinite=True)
    if value > 1e150:  # a product of two rates must stay finite
        raise OverflowError(f"{name}({phase}) is {value:g}; give a number below 1e150")
    if not value and phase and name == "death":
        raise ModelError(
            f"the chain is not ergodic: death({phase}) is 0, so it never comes back below "
            f"phase {phase}; death rates must be positive from phase 1 on"
        )
    return value
