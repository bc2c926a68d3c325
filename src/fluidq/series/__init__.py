"""From a measured series to a model, with the series itself as the check.

`replay` runs the series through a buffer, and `fit` makes a FluidModel of it. `compare` sets the
capacities that a model asks for beside those that the series needs, `capacity_by_replay`.
"""

from fluidq.series.comparison import Comparison, FitWarning, Row, compare
from fluidq.series.fitting import FittedModel, fit
from fluidq.series.lindley import replay
from fluidq.series.rainflow import capacity_by_replay

__all__ = [
    "Comparison",
    "FitWarning",
    "FittedModel",
    "Row",
    "capacity_by_replay",
    "compare",
    "fit",
    "replay",
]
