"""What ten times the phases, stages, buffer, grid or sources costs in time and memory."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import fluidq as fq
from benchmarks import problems
from benchmarks.timing import Route, median_times


def _finite_buffer(phases: int = 100, capacity: float = 4, points: int = 200) -> Route:
    make, levels = problems.dense(phases), np.linspace(0, capacity, points)
    return lambda: fq.stationary(make(), capacity).cdf(levels)


def _horizon(stages: int) -> Route:
    model, levels = fq.load_model("asset"), np.linspace(0, 40, 200)
    return lambda: fq.transient(model, 10, phase=1, stages=stages).level.cdf(levels)


def _feedback(capacity: float) -> Route:
    return lambda: fq.stationary(problems.throttled(capacity)).mean()


def _sources(count: int) -> Route:
    return lambda: fq.stationary(problems.sources_as_birth_death(count)).mean()


CASES: list[tuple[str, str, int, Callable[[int], Route]]] = [
    ("finite buffer, cdf", "phases", 100, lambda size: _finite_buffer(phases=size)),
    ("finite buffer, cdf", "capacity", 4, lambda size: _finite_buffer(capacity=size)),
    ("finite buffer, cdf", "points", 200, lambda size: _finite_buffer(points=size)),
    ("Erlang horizon, cdf", "stages", 1000, _horizon),
    ("feedback, mean", "capacity", 50, _feedback),
    ("`BirthDeathModel` of on-off sources, mean", "sources", 1000, _sources),
]


def _peak_bytes(route: Route) -> int:
    tracemalloc.start()
    route()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure() -> Iterator[dict[str, Any]]:
    for job, what, size, make in CASES:
        routes = [make(size), make(10 * size)]
        seconds, _ = median_times(routes)
        memory = [_peak_bytes(route) for route in routes]
        yield {"job": job, "what": what, "size": size, "seconds": seconds, "bytes": memory}
