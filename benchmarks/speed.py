"""The jobs that are timed against a peer."""

import random
import subprocess
import sys
from bisect import bisect
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

import numpy as np

import fluidq as fq
from benchmarks import in_time, problems, reductions
from benchmarks.timing import Job


def first_return(phases: int) -> Job:
    from benchmarks import line

    model = problems.dense(phases)()
    arrays = np.array(model.generator), np.array(model.rates)  # both sides start from these
    peers = {f"LINE, {how}": partial(line.first_return, *arrays, how) for how in ("CR", "ADDA")}

    def ours() -> np.ndarray:
        return fq.first_return(fq.FluidModel(*arrays))

    return Job(f"Psi, {phases:,} phases", ours, peers, 1.2, 1e-10)


def stationary(phases: int, finite: bool) -> Job:
    from benchmarks import line

    make = problems.dense(phases)
    top = problems.capacity_of(model := make())
    levels, capacity = np.linspace(0, top, 202)[1:-1], top if finite else np.inf
    return Job(
        f"{'finite' if finite else 'infinite'} buffer, 200-point cdf, {phases:,} phases",
        lambda: fq.stationary(make(), capacity).cdf(levels),
        {"LINE": partial(line.cdf, model, capacity, levels)},
        2 if phases <= 10 else 5,
        1e-9,
    )


def sources(count: int) -> Job:
    """On-off sources at load 0.95. Our tail is first checked against the closed form."""
    from benchmarks import line
    from tests.oracles import on_off

    source = problems.source_settings(count)
    law = fq.stationary(model := fq.on_off_sources(count, **source))
    levels = np.linspace(0, law.isf(1e-3), 202)[1:-1]
    checked = [0, *law.isf([1e-3, 1e-30, 1e-200])]
    exact = on_off.tail(count, **source, levels=checked)
    np.testing.assert_allclose(law.sf(checked), exact, rtol=1e-10)
    return Job(
        f"{count:,} on-off sources, 200-point cdf",
        lambda: fq.stationary(fq.on_off_sources(count, **source)).cdf(levels),
        {"LINE": partial(line.cdf, model, np.inf, levels)},
        50,
        1e-9,
    )


def sources_in_both_forms(count: int) -> Job:
    source = problems.source_settings(count)
    levels = np.linspace(0, fq.stationary(problems.sources_as_birth_death(count)).isf(1e-3), 200)

    def birth_death() -> np.ndarray:
        return fq.stationary(problems.sources_as_birth_death(count)).cdf(levels)

    return Job(
        f"{count:,} on-off sources as a `FluidModel`, 200-point cdf",
        lambda: fq.stationary(fq.on_off_sources(count, **source)).cdf(levels),
        {"our `BirthDeathModel`": birth_death},
        1 / 2,
        1e-10,
    )


def loss_fraction(phases: int) -> Job:
    from benchmarks import line

    make = problems.dense(phases)
    capacity = problems.capacity_of(model := make())
    inflow = model.phase_distribution @ model.inflow
    return Job(
        f"loss fraction, {phases:,} phases",
        lambda: fq.losses(make(), capacity).probability,
        {"LINE": lambda: line.full(model, capacity) @ model.rates / inflow},
        3,
        1e-11,
    )


def erlangization(stages: int, points: int) -> Job:
    asset, levels = fq.load_model("asset"), np.linspace(-30, 40, points)

    def ours() -> np.ndarray:
        model = fq.FluidModel(asset.generator, asset.rates)
        return fq.transient(model, 10, phase=1, stages=stages, reflected=False).level.cdf(levels)

    def paper() -> list[float]:
        clocked = fq.erlangization.Erlangized(asset, 10, stages, method="dense")
        return [clocked.walk_cdf(level)[-1, 1] for level in levels]

    name = f"Erlangization, {stages} stages, {points} points"
    return Job(name, ours, {"dense expm per point": paper}, 100, 1e-9)


def feedback(capacity: float, building: bool = True) -> Job:
    """Atoms and density to 1e-8 relative; solve_bvp gets the loosest tolerance that does it.

    With `building`, our time includes that of making the model. The peer's never does.
    """
    model, levels = problems.throttled(capacity), np.linspace(0, capacity, 21)

    def ours() -> np.ndarray:
        law = fq.stationary(problems.throttled(capacity) if building else model)
        return np.log([*law.pmf([0, capacity]), *law.pdf(levels)])

    def collocation(tol: float) -> np.ndarray:
        found = fq.feedback.collocation(model, tol, max_nodes=50_000)
        return np.log(np.abs([found.empty, found.full, *found.pdf(levels)]))

    wanted = ours()
    tol = next(t for t in 10.0 ** -np.arange(3, 13) if abs(collocation(t) - wanted).max() <= 1e-8)
    peers = {f"`solve_bvp`, `tol={tol:.0e}`": partial(collocation, tol)}
    name = f"feedback, 20 phases, {'model and solver' if building else 'solver alone'}"
    return Job(name, ours, peers, 5 if building else 20, 1e-8)


def simulation(paths: int, time: float = 100.0) -> Job:
    model = fq.load_model("video_link")

    def event_loop() -> float:
        rng, rates = random.Random(1), model.rates.tolist()
        jumps = [list(accumulate(row)) for row in model.generator.clip(0).tolist()]
        total = 0.0
        for _ in range(paths):
            left, level, phase = time, 0.0, 0
            while left > 0:
                row = jumps[phase]
                stay = min(rng.expovariate(row[-1]), left)
                level = max(0.0, level + rates[phase] * stay)
                left, phase = left - stay, bisect(row, rng.random() * row[-1])
            total += level
        return total / paths

    return Job(
        f"simulation, {paths:,} paths of length {time:g}",
        lambda: fq.simulate(model, time, phase=0, paths=paths, rng=1).level.mean().value,
        {"a plain Python event loop": event_loop},
        10,
        5 * fq.stationary(model).std() * (2 / paths) ** 0.5,
    )


def jobs() -> Iterator[Job]:
    yield from (first_return(phases) for phases in (100, 300, 1000))
    for finite in (False, True):
        yield from (stationary(phases, finite) for phases in (10, 100, 400, 1000))
    yield sources(1000)
    yield sources_in_both_forms(3000)
    yield from (loss_fraction(phases) for phases in (100, 400))
    yield erlangization(stages=300, points=200)
    yield from (feedback(10, building) for building in (True, False))
    yield simulation(paths=20_000)
    yield from in_time.jobs()
    yield from reductions.jobs()


def import_seconds(module: str) -> float:
    """The median processor time of the import, each in a fresh interpreter."""
    code = f"from time import process_time as t; a = t(); import {module}; print(t() - a)"
    runs = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(9)]
    return float(np.median(runs))
