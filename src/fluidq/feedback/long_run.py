"""The stationary law of a feedback queue: the boundary value problem (12) of the paper.

Cells are halved until the density in each is smooth relative to its own size. The problem is then
solved once more with other nodes, and the two answers must agree on the mass of every layer.
"""

from dataclasses import replace

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.feedback.layers import NODES, Cell, roughness
from fluidq.feedback.profile import Profile, mass
from fluidq.feedback.stacking import Content, Mesh, Stack, first_mesh, refined
from fluidq.laws.by_phase import LevelLaw
from fluidq.models.feedback import FeedbackModel, Site, partition_of, require_own_capacity
from fluidq.numerics import EPSILON, TINY, Array, chains

WORST_ERROR = 1e-8
_TOLERANCE = 1e-9
_NEGLIGIBLE = -1150  # a binary exponent, well below that of the smallest float
_MOST_JUMPS = 1e17
_MOST_CELLS = 40_000
_MOST_ENTRIES = 200_000_000


def stationary(model: FeedbackModel, capacity: float) -> "StationaryLevel":
    """The long-run law; `capacity` must be the model's own, or infinite for none given."""
    require_own_capacity(model, capacity)
    return StationaryLevel(model)


class StationaryLevel(LevelLaw):
    """The long-run law of the level of a FeedbackModel.

    Attributes
    ----------
    error
        An estimate of the largest relative error in `cdf`, `sf`, `pdf`, `pmf` and the moments,
        however small their values. It is at most 1e-8. With `by_phase=True`, the error is relative
        to the largest value that the phase has nearby. Next to a rate that almost vanishes, `pdf`
        is only as accurate as the model's function makes that rate.
    """

    _rtol = 1e-11

    def __init__(self, model: FeedbackModel) -> None:
        self._model = model
        with np.errstate(all="ignore"):  # a mesh that is still too coarse may give anything
            self._profile, self.error = _Solver(model).solve()
        self._scale = float(np.diff(self._profile.edges).min())
        self._spill = model.rates(model.capacity * (1 - 8 * EPSILON)).clip(0)

    @property
    def loss_rate(self) -> float:
        return float(self.pmf(self._model.capacity, by_phase=True) @ self._spill)

    def support(self) -> tuple[float, float]:
        partition = partition_of(self._model)
        parts = [
            part
            for part, used in zip(partition.parts, partition.recurrent, strict=True)
            if isinstance(part, Site) and used.any()
        ]
        return parts[0].level, parts[-1].level

    def _kinks(self) -> list[float]:
        return list(self._model.thresholds)

    def _phase_masses(self) -> Array:
        return self._profile.masses.sum(0).clip(0, 1)

    def _phase_atoms(self) -> dict[float, Array]:
        return {level: masses for level, masses in self._profile.atoms.items() if masses.any()}

    def _phase_cdf(self, x: Array) -> Array:
        return self._profile.below(x)

    def _phase_sf(self, x: Array) -> Array:
        return self._profile.above(x)

    def _phase_pdf(self, x: Array) -> Array:
        return self._profile.density(x, self.support()[1])

    def _moment(self, k: int) -> float:
        return self._about(0.0, k)

    def _variance(self) -> float:
        return self._about(self.mean(), 2)

    def _about(self, centre: float, k: int) -> float:
        heights, masses = self._profile.points(k, centre)
        masses = masses.sum(1)
        return float(masses[masses > 0] @ heights[masses > 0] ** k)


class _Solver:
    def __init__(self, model: FeedbackModel) -> None:
        self._model = model
        self._partition = partition = partition_of(model)
        self._recurrent = dict(zip(partition.parts, partition.recurrent, strict=True))
        self._anchor = next(part for part in partition.sites if self._recurrent[part].any())
        self._stack = Stack(self._anchor)

    def solve(self) -> tuple[Profile, float]:
        mesh = first_mesh(self._partition.functions, self._partition.parts)
        most = min(_MOST_CELLS, _MOST_ENTRIES // (2 * NODES * len(self._model.labels) ** 2))
        if not (jumps := sum(m.jumps for m in mesh if isinstance(m, Cell))) <= _MOST_JUMPS:
            raise AccuracyError(
                f"a path may change phase {jumps:.0e} times on its way across the buffer, which is "
                "beyond floating point; use a smaller capacity or less extreme rates"
            )
        while True:
            if len(mesh) > most:
                raise AccuracyError(
                    f"the density varies too much to be followed with {most:,} cells; "
                    "use a smaller capacity, fewer phases or less extreme rates"
                )
            contents, held, sizes = self._contents(mesh)
            errors = np.array([_error(*pair) for pair in zip(mesh, contents, strict=True)])
            rough = ~(errors <= _TOLERANCE)
            _excuse_far_ends(mesh, rough, sizes)
            if len(finer := refined(mesh, rough.tolist())) == len(mesh):
                break
            mesh = finer

        other = [replace(m, count=NODES - 2) if isinstance(m, Cell) else m for m in mesh]
        first, second = (
            np.array([mass(item, values).sum() for item, values in zip(*answer, strict=True)])
            for answer in ((mesh, held), (other, self._contents(other)[1]))
        )
        gaps = abs(first - second) / (abs(first) + TINY / WORST_ERROR)
        error = 8 * gaps.max() + errors[(errors <= _TOLERANCE) & (first > TINY)].max(initial=0.0)
        if not error <= WORST_ERROR:
            worst = mesh[int(gaps.argmax())]
            raise AccuracyError(
                f"the stationary law is uncertain by {error:.1g} of its size near level "
                f"{worst.level if isinstance(worst, Site) else worst.top:.6g}, more than "
                f"{WORST_ERROR:g}; the rates span too many orders of magnitude"
            )
        return Profile(mesh, held), float(error) + len(mesh) * 4 * EPSILON

    def _contents(self, mesh: Mesh) -> tuple[list[Content], list[Array], Array]:
        """Each layer's content on its own scale, as a probability, and as a binary exponent."""
        contents = []
        for item, content in zip(mesh, self._stack.contents(mesh, self._weigh), strict=True):
            recurrent = self._recurrent[item if isinstance(item, Site) else item.panel]
            contents.append(replace(content, held=np.where(recurrent[:, None], content.held, 0.0)))
        masses = np.array([mass(m, c.held).sum() for m, c in zip(mesh, contents, strict=True)])
        exponents = np.array([content.exponent for content in contents])
        sizes = np.log2(abs(masses)) + exponents
        exponents -= int(np.nan_to_num(sizes, nan=0.0, posinf=0.0).max())
        total = np.ldexp(masses, exponents).sum()
        held = [np.ldexp(c.held / total, e) for c, e in zip(contents, exponents, strict=True)]
        return contents, held, sizes - sizes.max()

    def _weigh(self, jumps: Array, _: Array) -> Array:
        kept = self._recurrent[self._anchor]
        weights = np.zeros(len(kept))
        weights[kept] = chains.invariant(jumps[np.ix_(kept, kept)])
        return weights


def _error(item: Site | Cell, content: Content) -> float:
    """The relative error of the polynomials in a layer, beyond what rounding explains."""
    if isinstance(item, Site) or not content.held.any():
        return 0.0
    density, speeds = content.held, item.speeds
    misfit = item.misfit(content.entering, density) * density.any(1)
    total = density.sum(0)
    error = max(roughness(total), (misfit / speeds.min(1)).sum()) / abs(total).min()
    # Next to a site a phase may vanish like a high power of the distance, which no cell would
    # follow. It cannot matter in a cell that paths cross with hardly a jump.
    if item.jumps > 1:
        flux = density * speeds
        size = abs(flux).max(1)
        error = max(error, (np.maximum(roughness(flux), misfit) / (size + TINY * size.max())).max())
    # The nodes are floats, and near a rate that almost vanishes their rounding shows in the rate.
    noise = 16 * EPSILON * item.top / item.width * (np.ptp(speeds, axis=1) / speeds.min(1)).max()
    return min(error, _TOLERANCE) if error <= noise else float(error)


def _excuse_far_ends(mesh: Mesh, rough: Array, sizes: Array) -> None:
    """Leave rough those cells, at either end, that lie beyond the last representable probability.

    A cell that is too coarse understates a decay, which is harmless there. It also understates a
    growth, which might lead to a second mode, so the drift in it must point inwards.
    """
    matter = np.flatnonzero(~(sizes < _NEGLIGIBLE))
    for sign, end in ((-1, range(matter[0])), (1, range(matter[-1] + 1, len(mesh)))):
        for k in end:
            if rough[k] and isinstance(cell := mesh[k], Cell):
                rough[k] = cell.trend != -sign
