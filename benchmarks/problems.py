"""The inputs of the benchmark. Models are rebuilt for each run, so that none has cached results."""

from collections.abc import Callable

import numpy as np

import fluidq as fq


def dense(phases: int) -> Callable[[], fq.FluidModel]:
    """A maker of one dense random model at load 0.9, with about two phase changes per unit time."""
    rng = np.random.default_rng(0)
    jumps = rng.uniform(0, 4 / phases, (phases, phases)) * (1 - np.eye(phases))
    generator, inflow = jumps - np.diag(jumps.sum(1)), rng.random(phases)
    rates = inflow - fq.FluidModel(generator, inflow).drift / 0.9
    return lambda: fq.FluidModel(generator, rates, inflow)


def capacity_of(model: fq.FluidModel) -> float:
    """The level that an infinite buffer exceeds one thousandth of the time."""
    return float(fq.stationary(model).isf(1e-3))


def source_settings(count: int) -> dict[str, float]:
    """The arguments of `on_off_sources` for a load of about 0.95."""
    return {"on_mean": 1, "off_mean": 2, "peak": 1, "service": count // 2.85 + 0.5}


def sources_as_birth_death(count: int) -> fq.BirthDeathModel:
    on, given = np.arange(count + 1.0), source_settings(count)
    birth, death = (count - on) / given["off_mean"], on / given["on_mean"]
    return fq.BirthDeathModel(birth, death, on * given["peak"], given["service"])


def throttled(capacity: float) -> fq.FeedbackModel:
    """Nineteen sources (20 phases) that switch on ever more rarely as the buffer fills."""
    on = np.arange(20.0)

    def generator(level: float) -> np.ndarray:
        starts = 0.8 * (1 - 0.9 * level / capacity) * (19 - on[:-1])
        jumps = np.diag(starts, 1) + np.diag(on[1:], -1)
        return jumps - np.diag(jumps.sum(1))

    return fq.FeedbackModel(generator, lambda level: on - 6.5, capacity)
