"""Where the level is next seen: Psi, the exits of a strip, and the reduction to unit rates."""

from dataclasses import dataclass

import numpy as np

from fluidq import checks
from fluidq.models.fluid import FluidModel, reduction_of
from fluidq.numerics import Array, bands, excursions
from fluidq.numerics.reduction import reduce


def unit_rates(model: FluidModel) -> FluidModel:
    """The model with rates +1 and -1 that visits the same levels in the same phases (Section 2).

    Phases of rate zero are left out, and the others keep their order and labels. Its generator is
    the paper's Q. Levels and phases carry over to the original model; times do not.

    Examples
    --------
    >>> model = FluidModel([[-2, 2, 0], [1, -2, 1], [0, 2, -2]], rates=[-2, 0, 4])
    >>> unit_rates(model).generator
    array([[-0.5 ,  0.5 ],
           [ 0.25, -0.25]])
    """
    reduction = reduction_of(checks.kind(model, FluidModel, "unit_rates"))
    order = np.argsort(reduction.moving)
    generator = reduction.walk.generator[np.ix_(order, order)]
    labels = [model.labels[phase] for phase in reduction.moving[order]]
    return FluidModel(generator, reduction.walk.signs[order], labels=labels)


def first_return(model: FluidModel) -> Array:
    """Psi: the phase in which the level first comes back down to where it started.

    Rows are the phases `model.up` and columns the phases `model.down`. Under upward drift the level
    may never come back, and the rows sum to less than one.

    Examples
    --------
    >>> first_return(FluidModel([[-2, 2, 0], [1, -2, 1], [0, 2, -2]], rates=[-1, -1, 1]))
    array([[0.23606798, 0.76393202]])
    """
    if not len(checks.kind(model, FluidModel, "first_return").up):
        return np.zeros((0, len(model.down)))
    # Psi is not sensitive to the drift, so the model's own reduction would work it out for nothing.
    return excursions.returns(reduce(model.generator, model.rates).walk, np.inf)


@dataclass(frozen=True, eq=False)
class Exits:
    """How the level leaves a strip: the phase on entry by row, the phase on exit by column.

    Attributes
    ----------
    return_down
        In by the bottom and out by the bottom, Psi(x): up x down.
    cross_up
        In by the bottom and out by the top, M(x): up x up.
    return_up
        In by the top and out by the top, H(x): down x up.
    cross_down
        In by the top and out by the bottom: down x down.
    """

    return_down: Array
    cross_up: Array
    return_up: Array
    cross_down: Array


def band(model: FluidModel, width: float) -> Exits:
    """The four matrices of exit from the strip of levels between 0 and `width`, for any drift.

    Examples
    --------
    >>> model = FluidModel([[-2, 2, 0], [1, -2, 1], [0, 2, -2]], rates=[-1, -1, 1])
    >>> band(model, 300).cross_up
    array([[5.87914093e-162]])
    """
    walk = reduction_of(checks.kind(model, FluidModel, "band")).walk
    strip = bands.band(walk, checks.non_negative(width, "width"))
    return Exits(strip.return_down, strip.cross_up, strip.return_up, strip.cross_down)
