"""The book's figure style, the diagram of a model, and figures with sliders.

Lines take the `COLORS` in turn: `BLUE`, `RED`, `GREEN`, `PURPLE`, `ORANGE` and `SKY`. `GREY` is for
whatever stays in the background.
"""

from fluidq.plotting.diagrams import state_diagram
from fluidq.plotting.movable import sliders

from fluidq.plotting.style import (  # isort: skip
    BLUE, COLORS, GREEN, GREY, GUIDE, ORANGE, PRINTED, PURPLE, RED, SIMULATED, SKY, literal,
    use_style,
)  # fmt: skip

__all__ = [
    "BLUE", "COLORS", "GREEN", "GREY", "GUIDE", "ORANGE", "PRINTED", "PURPLE", "RED", "SIMULATED",
    "SKY", "literal", "sliders", "state_diagram", "use_style",
]  # fmt: skip
