"""The smallest buffer that meets a loss target."""

import math

import numpy as np

from fluidq import checks
from fluidq.errors import AccuracyError, ModelError
from fluidq.loss.fraction import LossFraction, buffer_band
from fluidq.models.fluid import FluidModel, reduction_of
from fluidq.numerics import EPSILON, TINY, bands

_RTOL = 1e-13


def capacity_for(model: FluidModel, loss: float = 1e-9) -> float:
    """The smallest capacity at which at most the fraction `loss` of the inflow is lost.

    The result is rounded upwards: `losses(model, result).probability <= loss` always holds. It is
    0 if the link meets the target with no buffer at all.

    Parameters
    ----------
    model
        A FluidModel with `inflow`. Its drift may have any sign.
    loss
        The target, from 1e-300 to 1.

    Raises
    ------
    ModelError
        If no buffer meets the target. Under upward drift the message gives the floor, drift over
        mean inflow, which the loss approaches as the buffer grows.

    Examples
    --------
    >>> model = FluidModel([[-1, 1], [3, -3]], rates=[-1, 2], inflow=[0, 3])
    >>> round(capacity_for(model, loss=1e-9), 4)
    38.4384
    >>> capacity_for(model, loss=0.7)
    0.0
    """
    fraction = LossFraction(checks.kind(model, FluidModel, "capacity_for"))
    loss = checks.non_negative(loss, "loss")
    if loss > 1:
        raise ModelError(f"loss is a fraction of the inflow, from 0 to 1; got {loss:g}")
    if not len(model.up):
        return 0.0

    def meets(capacity: float) -> bool:
        return fraction.total(buffer_band(model, capacity)) <= loss

    if loss > 0 and meets(0.0):
        return 0.0
    _require_reachable(loss, fraction.floor)
    capacity = _root(model, fraction, loss - fraction.floor)
    step = _RTOL * (capacity or EPSILON / reduction_of(model).walk.norm)
    while not meets(capacity := capacity + step):
        step *= 4
    return capacity


def _require_reachable(loss: float, floor: float) -> None:
    if floor and loss <= floor:
        raise ModelError(
            f"no buffer meets a loss of {loss:.10g}: the mean inflow exceeds the mean service, so "
            f"the loss stays above the floor of {floor:.10g} (drift over mean inflow); "
            "raise the service rate, or choose a target above the floor"
        )
    if loss == 0:
        raise ModelError("no buffer meets a loss of 0: each overflows in the end; give a loss > 0")
    if loss < TINY:
        raise AccuracyError(f"a loss of {loss:g} is beyond floating point; the least is {TINY:g}")


def _root(model: FluidModel, fraction: LossFraction, spare: float) -> float:
    """The capacity at which the excess over the floor is `spare`."""
    from scipy.optimize import brentq

    def gap(band: bands.Band) -> float:
        """Nearly linear in the capacity, unless the drift is zero."""
        return math.log(max(fraction.excess(band), math.ulp(0.0))) - math.log(spare)

    low, above = 0.0, gap(buffer_band(model, 0.0))
    if above <= 0:
        return 0.0
    high = 1 / reduction_of(model).walk.norm
    wider = bands.doublings(reduction_of(model).walk, buffer_band(model, high))
    with np.errstate(all="ignore"):
        while (below := gap(next(wider))) > 0 and high < math.inf:
            low, above, high = high, below, 2 * high
    if math.isnan(below) or math.isinf(high):
        raise AccuracyError("the capacity that meets this loss is beyond floating point")

    # A fresh band rounds differently, and might put an end of the bracket on the wrong side.
    ends = {low / high: above, 1.0: below}
    share = brentq(
        lambda share: ends[share] if share in ends else gap(buffer_band(model, share * high)),
        *ends,
        xtol=TINY,
        rtol=_RTOL,
        maxiter=2000,
    )
    return float(share * high)
