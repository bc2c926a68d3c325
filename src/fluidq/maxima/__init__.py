"""How high a busy period goes, after Sericola and Remiche.

The paper solves its Riccati differential equations by a matrix exponential, which loses every digit
in a wide buffer. Here each matrix is read from a band instead (`numerics.bands`), whose entries are
taboo probabilities. `passages` has Psi and the band itself, and `busy` the answers for a busy
period and a dip; their laws are in `highest`, `troughs` and `peaks`.

=================  ==========================================================
In the paper       Here
=================  ==========================================================
Q, C               `unit_rates(model)`
W(n)               `end_phase_by_peaks(model, n)`
f(n, l, y)         `trough_density(model, n, l, y)`
Psi                `fq.first_return(model)`
F(z)               `fq.busy_period(model).end_phase(trough=z)`
Psi(x), Psi(x, z)  `fq.busy_period(model).end_phase(maximum=x, trough=z)`
Theta(x), G(x, z)  `fq.dip(model, x).end_phase(peak=z)`
Gamma(x)           `fq.busy_period(model, capacity=x).end_phase()`
K(x, y, z)         `return_to_level(model, z, capacity=x, trough=y)`
=================  ==========================================================

References
----------
B. Sericola and M.-A. Remiche (2011). Maximum level and hitting probabilities in stochastic fluid
flows using matrix differential Riccati equations. Methodology and Computing in Applied Probability
13, 307-328. Results are numbered as in its first form, INRIA research report 6230 (2007).
"""

from fluidq.maxima.busy import return_to_level
from fluidq.maxima.passages import unit_rates
from fluidq.maxima.peaks import end_phase_by_peaks, trough_density

__all__ = ["end_phase_by_peaks", "return_to_level", "trough_density", "unit_rates"]
