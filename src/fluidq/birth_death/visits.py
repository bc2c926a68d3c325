"""The first visit to an empty buffer, from any start, as a transform in time (Section 5)."""

import numpy as np

from fluidq.birth_death import factors, sides
from fluidq.birth_death.factors import Returns
from fluidq.fluid import descent
from fluidq.models.birth_death import BirthDeathModel
from fluidq.numerics import Array, bands, chains
from fluidq.numerics.reduction import Walk


def split_start(model: BirthDeathModel, start: Array, found: Returns) -> tuple[Array, Array, Array]:
    """The first moving phase, rising and draining (i0 first), and the time still before it."""
    first, last = model._first_up, len(model.down)
    start = np.pad(start, (0, first + found.psi.shape[1] - len(start)))
    moving = np.tile(start.astype(complex), (len(found.s), 1))
    moving[:, [first, last - 1]] += start[last:first] @ found.bridge.resume
    still = np.zeros((len(found.s), first - last), complex)
    if start[last:first].any():
        window = model._window(last - 1, first + 1).generator[1:-1]
        exits = window[:, 0] + window[:, -1] + found.s[:, None]
        jumps = np.broadcast_to(window[:, 1:-1], (*exits.shape, first - last))
        still = start[last:first] @ chains.fundamental(jumps, exits)
    return moving[:, first:], moving[:, :last][:, ::-1], still


def records(found: Returns, lag: Array) -> Walk:
    """The phase at ever lower levels, U(s), with `lag` for the time per unit of level."""
    down, psi = found.down, found.psi[:, 0]
    inward, outward, _ = down.per_distance()
    jumps = sides.tridiagonal(inward, outward)
    jumps[:, 0] += inward[:, :1] * psi
    killing = found.s[:, None] * lag
    paused = found.s * found.bridge.rest[:, 1].sum(-1) / -down.rates[0]
    killing[:, 0] += inward[:, 0] * (1 - psi.sum(-1)) + paused
    return Walk(jumps, killing[..., None], len(down))


def first_visit(model: BirthDeathModel, found: Returns, start: Array, level: float) -> Array:
    """The transforms of the first visit to zero, by phase from 0 up, less the fastest fall."""
    first, last = model._first_up, len(model.down)
    result = np.zeros((len(found.s), first), complex)
    if not level:  # an empty buffer in a still phase is there already
        result[:, : len(start)] = start[:first]
        start = start * (np.arange(len(start)) >= first)
    rising, falling, _ = split_start(model, start, found)
    ends = falling + np.einsum("sj,sjn->sn", rising, found.psi)
    if level:
        fall = bands.band(records(found, descent.lag(found.down.rates)), level).cross_up
        ends = np.einsum("sm,smn->sn", ends, fall)
    result[:, :last] += ends[:, ::-1]
    return result


def returns_from(model: BirthDeathModel, s: Array, top: int) -> Returns:
    """The returns from every rising phase up to `top`, with the chain as long as it needs to be."""
    rows, slowest = max(top + 1 - model._first_up, 1), np.maximum(s.real, 1e-6 * abs(s)).min()
    size = (sides.extent if rows == 1 else sides.depth)(model, top, float(slowest))
    return factors.returns(model, s, size, rows)
