"""The bands that a feedback buffer is stacked from: cells, and the sites between them.

The flux g = f |R|, the rate at which paths cross a level in each phase, obeys (g C)' = g Q(y) with
Q = |R|^-1 (T - s). Within a cell we take g to be a polynomial that meets this equation at the Gauss
nodes, and takes each phase's inflow at the edge where that phase enters (the upwind discontinuous
Galerkin method). No probability is lost, and a mode too fast for the cell is damped, so a cell has
to follow only the modes that are present in the solution, however stiff the others are.

A `discount` s is None for the long run, or a vector of complex rates, which adds a leading axis.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from fluidq.models import survey
from fluidq.models.feedback import Site
from fluidq.models.level_functions import LevelFunctions
from fluidq.numerics import Array, bands, chains
from fluidq.numerics.bands import Band

NODES = 16


class Rule:
    """Polynomials on [-1, 1], each held as its values at `count` Gauss nodes."""

    def __init__(self, count: int) -> None:
        self.nodes, self.weights = legendre.leggauss(count)
        self.to_series = np.linalg.inv(legendre.legvander(self.nodes, count - 1))
        self.first, self.last = self.at(np.array([-1.0, 1.0]))
        slope = legendre.legvander(self.nodes, count - 2) @ legendre.legder(self.to_series)
        self.inflow = self.first / self.weights
        self.upwind = slope + np.outer(self.inflow, self.first)
        # Rounding here would act as the same small leak in every cell.
        chains.diagonal(self.upwind)[:] += self.inflow - self.upwind.sum(1)

    def at(self, points: Array) -> Array:
        """The weights (last axis) that give a polynomial's value at each point."""
        return legendre.legvander(points, len(self.nodes) - 1) @ self.to_series


rule = cache(Rule)


@dataclass(frozen=True, eq=False)
class Layer:
    """A band, and what each unit of flux that enters it leaves inside."""

    band: Band
    response: Array
    """By entry (as the band's rows), phase and node: the density in a cell, the mass at a site."""


@dataclass(frozen=True, eq=False)
class Cell:
    """A range of levels within one panel."""

    functions: LevelFunctions
    panel: survey.Panel
    bottom: float
    top: float
    count: int = NODES

    @property
    def width(self) -> float:
        return self.top - self.bottom

    @property
    def signs(self) -> Array:
        return self.panel.signs

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The generator and the net rates at each node."""
        levels = self.bottom + self.width * (rule(self.count).nodes + 1) / 2
        return survey.confirmed(self.functions, self.panel, levels)

    @cached_property
    def speeds(self) -> Array:
        """By phase and node."""
        return abs(self.samples[1]).T

    @cached_property
    def jumps(self) -> float:
        """About the most changes of phase that a path makes while it covers the cell's width."""
        return self.width * float((-chains.diagonal(self.samples[0]).T / self.speeds).max())

    @cached_property
    def trend(self) -> int:
        """1 or -1 if the level drifts that way from every node and phase, and 0 otherwise."""
        generators, rates = self.samples
        leak = np.full(rates.shape, self.speeds.min() / self.width)
        travel = chains.fundamental(generators, leak) @ rates[..., None]
        return int((travel > 0).all()) - int((travel < 0).all())

    def layer(self, discount: Array | None) -> Layer:
        gauss, rising = rule(self.count), self.signs > 0
        size, order = len(rising), np.argsort(~rising, kind="stable")
        stay = self.width / 2 / self.speeds
        sources = np.zeros((size, self.count, size))
        sources[order, :, np.arange(size)] = _facing(gauss.inflow, rising)[order]
        transport = np.where(rising[:, None, None], gauss.upwind, gauss.upwind[::-1, ::-1])
        switching = self.samples[0] * stay.T[:, :, None]
        stopping = np.zeros(stay.shape) if discount is None else discount[:, None, None] * stay
        flux = np.moveaxis(_solve(transport, switching, stopping, sources), -1, -3)

        exits = (flux * _facing(gauss.last, rising)).sum(-1)[..., order]
        if discount is not None:
            killed = np.einsum("seik,sik->se", flux, stopping * gauss.weights)
            exits = np.concatenate([exits, killed[..., None]], axis=-1)
        exits /= exits.sum(-1, keepdims=True)
        return Layer(bands.split(exits, int(rising.sum())), flux / self.speeds)

    def misfit(self, entering: Array, density: Array) -> Array:
        """By phase, how far the flux is from meeting its inflow at the edge."""
        rising = self.signs > 0
        inflow = entering[..., np.argsort(np.argsort(~rising, kind="stable"))]
        return abs(
            (density * self.speeds * _facing(rule(self.count).first, rising)).sum(-1) - inflow
        )


def site_layer(site: Site, below: Array, above: Array, discount: Array | None) -> Layer:
    """The layer of a site, given the signs of the rates just below and just above it."""
    size, rests = len(site.signs), site.signs == 0
    stop = np.zeros(0) if discount is None else discount[:, None]
    leaving = site.generator[rests] * ~rests
    exits = leaving.sum(-1) + stop.sum(-1, keepdims=True)
    pauses = np.broadcast_to(site.generator[np.ix_(rests, rests)], (*exits.shape, len(leaving)))
    stay = np.zeros((*stop.shape[:-1], size, size), exits.dtype)
    stay[..., np.flatnonzero(rests)[:, None], np.flatnonzero(rests)] = chains.fundamental(
        pauses, exits
    )
    onward = np.diag(~rests) + stay[..., rests] @ leaving
    killed = stay.sum(-1, keepdims=True) * stop[..., None, :]

    rising, falling = np.flatnonzero(below > 0), np.flatnonzero(above < 0)
    up = (onward * (site.signs > 0))[..., above > 0]
    down = (onward * (site.signs < 0))[..., below < 0]
    blocks = [(down, rising), (up, rising), (up, falling), (down, falling)]
    blocks += [(killed, rising), (killed, falling)]
    band = Band(*(matrix[..., rows, :] for matrix, rows in blocks))
    return Layer(band, stay[..., np.append(rising, falling), :, None])


def roughness(values: Array) -> Array:
    """The size of the last two Legendre coefficients, which is more than that of all later ones."""
    return abs(values @ rule(values.shape[-1]).to_series[-2:].T).max(-1)


def _facing(weights: Array, rising: Array) -> Array:
    """A row per phase: `weights` if it rises, and their mirror image if it falls."""
    return np.where(rising[:, None], weights, weights[::-1])


def _solve(transport: Array, switching: Array, stopping: Array, sources: Array) -> Array:
    """The flux by phase, node and source. Phases meet only within a node, nodes within a phase."""
    size, count, _ = sources.shape
    index = np.arange(size * count).reshape(size, count)
    node, old, new = np.nonzero(switching)
    reach = count * max(int(abs(old - new).max(initial=0)), 1)
    own = index[:, :, None], index[:, None, :]
    batch, right = stopping.shape[:-2], sources.reshape(index.size, size)
    stopping = stopping.reshape(-1, index.size)

    if 5 * reach > index.size:
        matrix = np.zeros((index.size, index.size), stopping.dtype)
        matrix[own] = transport
        matrix[index[new, node], index[old, node]] -= switching[node, old, new]
        matrices = np.tile(matrix, (len(stopping), 1, 1))
        chains.diagonal(matrices)[...] += stopping
        return np.linalg.solve(matrices, right).reshape(*batch, *sources.shape)

    from scipy.linalg import solve_banded  # many sources change state one at a time

    diagonals = np.zeros((2 * reach + 1, index.size))
    diagonals[reach + own[0] - own[1], own[1]] = transport
    diagonals[reach + count * (new - old), index[old, node]] -= switching[node, old, new]
    main = (np.arange(len(diagonals)) == reach)[:, None]
    flux = [
        solve_banded((reach, reach), diagonals + main * extra, right, check_finite=False)
        for extra in stopping
    ]
    return np.reshape(flux, (*batch, *sources.shape))
