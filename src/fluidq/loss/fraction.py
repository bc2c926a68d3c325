"""The long-run fraction of the inflow that is lost, from one band.

The fluid lost per unit of time is `rising @ cross_up @ 1`, as `fluidq.fluid.long_run` shows. That
equals the paper's (25), and needs neither the busy period nor its starting phase.
"""

import numpy as np

from fluidq.errors import AccuracyError, ModelError
from fluidq.fluid.long_run import long_run_flux
from fluidq.models.fluid import FluidModel, reduction_of
from fluidq.numerics import TINY, bands
from fluidq.numerics.bands import Band


def buffer_band(model: FluidModel, capacity: float) -> Band:
    """The band of the whole buffer."""
    with np.errstate(all="ignore"):
        band = bands.band(reduction_of(model).walk, capacity)
    if not all(np.isfinite(block).all() for block in vars(band).values()):
        raise AccuracyError(f"a capacity of {capacity:g} is beyond floating point for this model")
    return band


class LossFraction:
    """The loss fraction of a model: a `floor` that no buffer removes, plus an excess."""

    def __init__(self, model: FluidModel) -> None:
        if model.inflow is None:
            raise ModelError(
                "the loss fraction is lost fluid over offered fluid, and this model has net rates "
                "only; give it `inflow`, the gross inflow in each phase: "
                "FluidModel(generator, rates, inflow=...), or `inflow:` in its file"
            )
        if not model.inflow.any():
            raise ModelError(
                "the inflow is zero in every phase, so there is no fraction of it to lose; "
                "give the gross inflow, which is the net rate plus the service rate"
            )
        self._model, self._offered = model, float(model.phase_distribution @ model.inflow)
        if self._offered < TINY * max(1.0, model.inflow.max()):
            raise AccuracyError("the mean inflow is too small for floating point")
        self.floor = min(max(model.drift, 0.0) / self._offered, 1.0)

    def excess(self, band: Band) -> float:
        """The loss above the floor. Under upward drift it is the service that goes unused."""
        rising, falling = long_run_flux(self._model)
        flux, crossing = (falling, band.cross_down) if self.floor else (rising, band.cross_up)
        return float((flux / self._offered) @ crossing.sum(1))

    def total(self, band: Band) -> float:
        """The loss fraction of the buffer with this band."""
        return min(self.floor + self.excess(band), 1.0)
