"""The laws in time, against simulating 100,000 paths, and against each other."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import fluidq as fq
from benchmarks.timing import Job

TIME, PATHS = 5.0, 100_000


def sources(count: int) -> fq.FluidModel:
    return fq.on_off_sources(count, on_mean=1, off_mean=2.5, peak=1, service=0.333 * count)


def against_simulation(count: int = 100, paths: int = PATHS) -> Iterator[Job]:
    """Each question, asked of a fresh law and of fresh paths. They agree within sampling error."""
    levels, highs, times = np.linspace(0, 20, 200), np.arange(1, 11), np.linspace(0, TIME, 201)[1:]
    noise = 3 / paths**0.5  # six standard errors of a probability of one half

    def law():
        return fq.transient(sources(count), TIME, phase=0)

    def run():
        return fq.simulate(sources(count), TIME, phase=0, paths=paths, rng=1)

    def maximum(at: np.ndarray) -> tuple[Callable, Callable]:
        return lambda: law().maximum.cdf(at), lambda: run().maximum.cdf(at).value

    def busy() -> np.ndarray:
        """The paths of the other jobs set the price, and busy periods check the answer."""
        run()
        return checked

    checked = fq.simulate(sources(count), until=0, paths=paths, rng=1).duration.cdf(times).value
    races: list[tuple[str, Callable, Callable, float]] = [
        (
            "200-point cdf",
            lambda: law().level.cdf(levels),
            lambda: run().level.cdf(levels).value,
            noise,
        ),
        ("mean", lambda: law().level.mean(), lambda: run().level.mean().value, 3 * noise),
        (
            "99% quantile",
            lambda: law().level.ppf(0.99),
            lambda: np.quantile(run().level.values, 0.99),
            50 * noise,
        ),
        ("maximum, 10 whole levels", *maximum(highs), noise),
        ("maximum, 10 other levels", *maximum(highs * np.pi / 3), noise),
        (
            "duration, 200 points",
            lambda: fq.busy_period(sources(count)).duration.cdf(times),
            busy,
            noise,
        ),
    ]
    for name, ours, theirs, tolerance in races:
        peers = {f"our {paths:,} paths": theirs}
        yield Job(f"{count} sources in time: {name}", ours, peers, 1, tolerance)


def against_the_cdf() -> Iterator[Job]:
    """A quantile and the mean of a heavily loaded M/M/10 input, against reading them off a cdf."""

    def law() -> fq.Law:
        model = fq.BirthDeathModel(9.9, lambda i: min(i, 10), lambda i: min(i, 10), 9.95)
        return fq.transient(model, 50, phase=0).level

    levels = np.linspace(*law().support(), 200, endpoint=False)
    step = levels[1]
    for name, ours, theirs in (
        (
            "99% quantile",
            lambda: law().ppf(0.99),
            lambda: np.interp(0.99, law().cdf(levels), levels),
        ),
        ("mean", lambda: law().mean(), lambda: np.trapezoid(1 - law().cdf(levels), levels)),
    ):
        yield Job(f"M/M/10 input in time: {name}", ours, {"our 200-point cdf": theirs}, 1 / 3, step)


def far_tails(count: int = 39) -> Iterator[Job]:
    """A queue that has long since drained, so that it is not empty only with a tiny probability.

    From a high start, that probability is far below its own values at earlier times.
    """

    def law(start: float) -> fq.Law:
        model = fq.on_off_sources(count, on_mean=1, off_mean=2.5, peak=1, service=0.654 * count)
        return fq.transient(model, 30, phase=0, level=start).level

    for name, logarithm in (
        ("mean", lambda start: np.log(law(start).mean())),
        ("level with a tail of 1e-20", lambda start: np.log(law(start).isf(1e-20))),
    ):
        ours, peers = partial(logarithm, 2.5 * count), {"our empty start": partial(logarithm, 0)}
        yield Job(f"{count} sources after a high start: {name}", ours, peers, 1 / 10, 1e-5)


def jobs() -> Iterator[Job]:
    yield from against_simulation()
    yield from against_the_cdf()
    yield from far_tails()
