"""What the solvers of `transient` are asked, and the answer that every kind of model can give."""

from typing import Any, NamedTuple

from fluidq.laws.approximate import ApproximateLaw
from fluidq.laws.base import atoms_of


class TransientQuestion(NamedTuple):
    """The arguments of `transient`, all checked but `phase`, whose meaning depends on the model."""

    time: float
    phase: Any
    level: float
    stages: int | None
    reflected: bool
    capacity: float


class PartialAnswer:
    """An answer that says what to do when it is asked for a part that only a FluidModel has."""

    _lacks: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name in self._lacks:
            raise AttributeError(
                f"{name} is computed for a FluidModel only; estimate it with simulate, or for a "
                "BirthDeathModel ask about model.truncated(phases)"
            )
        return object.__getattribute__(self, name)


class Transient(PartialAnswer):
    """The answer of `transient`, for any kind of model."""

    _lacks = ("minimum", "maximum", "joint_cdf", "joint_cdf_error")

    def __init__(self, level: ApproximateLaw) -> None:
        self._level = level

    @property
    def level(self) -> ApproximateLaw:
        """The law of the level at the horizon. `level.cdf_error(x)` states its accuracy."""
        return self._level

    @property
    def atoms(self) -> dict[float, float]:
        """The levels that carry mass, moving or at rest, with their masses."""
        return atoms_of(self.level)

    def __repr__(self) -> str:
        return "<at a finite time: level, atoms>"
