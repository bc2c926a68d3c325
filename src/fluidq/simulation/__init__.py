"""Exact simulation: the independent check on every solver, with which it shares only the models.

`motion` says how one kind of model moves, `engine` steps many paths from event to event,
`observers` note what the paths do, and `results` presents the notes as `samples` with `estimates`.
"""

from fluidq.simulation.experiments import simulate

__all__ = ["simulate"]
