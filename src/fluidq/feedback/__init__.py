"""Rates that depend on the level, after Scheinhardt, van Foreest and Mandjes.

=========================  ==================================================
In the paper               Here
=========================  ==================================================
Q(y), R(y)                 `model.generator(y)`, `model.rates(y)`
f(y), F(y)                 `pdf` and `cdf` of `fq.stationary(model)`, by phase
D(0), D(B), D(B_k)         its `pmf`, by phase
Theorem 3.1                `fq.transient(model, t, phase=i, level=x)`
Theorem 4.2                `two_phases(model)`
Q(y) put into (2)          `tempting(model)`
(12) by general methods    `shooting(model)`, `collocation(model)`
=========================  ==================================================
"""

from fluidq.feedback.textbook import collocation, shooting, tempting, two_phases

__all__ = ["collocation", "shooting", "tempting", "two_phases"]
