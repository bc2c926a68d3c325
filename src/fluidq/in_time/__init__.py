"""The laws in time: the level at a horizon, its extremes until then, and passage times.

Each is found as a Laplace transform in time, which is then inverted numerically. This page follows
`fq.transient(model, t, phase=i, level=a).level.cdf(x)`, for a FluidModel and a level x > a.

The transform
-------------
Let T be the generator, R the diagonal matrix of the net rates, and p the law of the first phase.

    F(s) = integral over t > 0 of exp(-s t) P(X(t) > x) dt                                    (1)

is the mean time spent above x by a process that is killed at rate s. Measure distance in place of
time: the phase then has the generator Q = |R|^-1 (T - s I), with blocks + and - for the rising and
the falling phases. (Phases of rate zero are censored first.) A path that leaves the level a upwards
comes back to it in a phase given by Psi, the least solution of

    Q+- + Q++ Psi + Psi Q-- + Psi Q-+ Psi = 0,                                                (2)

and one that leaves downwards comes back by a matrix G, which includes any stays at level 0. For
a = 0 it is (-Q--)^-1 Q-+. The mean numbers of departures upwards from a, by phase, are then

    n = (p+ + p- G) (I - Psi G)^-1.                                                           (3)

They cause n exp(K y) [I, Psi] crossings of the level a + y, with K = Q++ + Psi Q-+. A crossing in
phase j spends the time 1 / |r_j| per unit of level, so the integral over y > x - a is

    F(s) = n exp(K (x - a)) (-K)^-1 [I, Psi] |R|^-1 1.                                        (4)

The code never forms K, whose exponential would lose the small entries. It gets the same products
from `numerics.bands`, which also allow for a capacity. Last, for a shift c and a period P,

    P(X(t) > x) = (1 / P) sum over all whole k of F(s_k) exp(s_k t),  s_k = c + 2 pi i k / P,  (5)

but for an error of about exp(-c P); c P is the damping. The terms are tapered, which means that
their weights fall smoothly to 0. More are taken until the sum stops changing.

>>> import numpy as np
>>> import fluidq as fq
>>> model, s, x = fq.FluidModel([[-3, 3], [1, -1]], rates=[2, -1]), 0.5, 1.5
>>> (q_uu, q_ud), (q_du, q_dd) = (model.generator - s * np.eye(2)) / [[2], [1]]  # up is +
>>> psi = np.roots([q_du, q_uu + q_dd, q_ud]).min()  # (2)
>>> g, k = q_du / -q_dd, q_uu + psi * q_du
>>> n = 1 / (1 - psi * g)  # (3), from level 0 and phase 0
>>> print(f"{s * n * np.exp(k * x) / -k * (1 / 2 + psi):.8f}")  # s times (4)
0.11770997
>>> print(f"{fq.transient(model, 1 / s, phase=0, stages=1).level.sf(x):.8f}")  # an exponential time
0.11770997

From the call to the number
---------------------------
`fq.transient` checks its arguments, and transient.py keeps them in a `Setting`. Its `level` is a
`TransientLaw`, whose base classes `ApproximateLaw` and `Law` are in `fluidq.laws`. Nothing has been
computed yet. `Law.cdf` answers 0 or 1 outside the support, and sends the other x down these steps.

1. `ApproximateLaw._tails` (laws/approximate.py) sets the accuracy to aim at. It asks `_refined` for
   the tail that is likely to be the smaller, here P(X > x), and takes the other as its complement.
   If that leaves too few digits, it asks for the other too. `_refined` starts with step 2.
2. `TransientLaw._estimate` (level.py) sorts the points into those above the start and those below.
   Here the direction is +1, and the region is "beyond".
3. `Setting.estimate` (setting.py) works on a `Process`: the model and its boundaries, in units in
   which t is 1 and the greatest speed is about 1. It defines the function that step 4 calls. That
   function gives step 5 a `Problem`: F, and the jumps that atoms make in P(X(t) > x) as they pass
   x. The jumps are known exactly, so they are taken out of (5) and added afterwards.
4. `Process.in_parts` (process.py) first tries all the paths together. Only if rounding ruins the
   result does it divide them into classes, and repeat the steps below for each.
5. `invert` (inversion.py) sums (5), on a line from contours.py, and estimates its error. The sum is
   in `_Octave._sum`, and `_terms` asks step 6 for F. For a very small probability, `_try_saddles`
   moves c to the saddle point of F(c) exp(c t), which may be negative.
6. `transform` (resolvent.py) gives F at a vector of s. `Resolvent` forms Q, and `Resolvent.level`
   is (3). For c < 0 it first changes the measure (tilting.py), to keep the bands finite.
7. `Side` (side.py) holds the levels on one side of the start. `Side.excursion` is Psi above the
   start and G below it, and `Side.level` is (4), at all x at once.

Steps 6 and 7 return values of F, and steps 1 to 5 an `Approximation`: probabilities with their
errors. On the way back, `_refined` improves the values beside a kink. Last, `_trusted` returns the
numbers or raises AccuracyError.

The other laws change one step each. At an Erlang horizon the line in (5) becomes a circle. A
minimum or a maximum has records.py in place of `Side.level`. The time to empty (fluid/emptying.py)
has passage_time.py for steps 2 and 3, and `resolvent.passage` for step 6. The joint laws are in
transient.py. The other two kinds of model bring their own F to step 5. A moment is an integral of
the tails. For the mean level of a queue, the F of `resolvent.mean_level` is tried first.

Terms
-----
==============  ===================================================================================
direction       +1 for the levels above the start, and -1 for those below. A distance is from the
                start. The levels below are turned upside down, so the code always looks upwards.
region          "within" a distance of the start (its other side included), "beyond" that distance,
                or the "density" there. Neither tail is computed from the other.
boundary        A level at which the process is held: the floor at 0, or the ceiling of a full
                buffer. For the `Side` below the start, the floor is a ceiling too.
still phase     A phase of rate zero. The others are moving. A pause is a stay in still phases.
reward          The time that a path spends in the region, as in (1). Each phase collects it at a
                reward rate, per unit of distance.
part            A class of paths in step 4, such as those that have not yet met a boundary.
weight          1 for a phase in which a path counts towards its part, and 0 for the others.
record, dip     A level that is higher than all before it, and an excursion downwards from there.
tilt            The theta of the change of measure that weighs a path by exp(theta X).
decay           A rate of decrease in the distance. It is kept apart, as a logarithm, where the
                values would underflow.
kink            A level or time at which a law is not smooth, so that (5) converges slowly.
octave          The times between two neighbouring powers of two. They share one line in (5).
noise           The relative error of a value of F. A sample is such a value, and a discount an s.
==============  ===================================================================================

Bands, walks, excursions and flux are defined in `fluidq.numerics`, and aims in `fluidq.laws`. In
the shapes of arrays, S counts the values of s and X the distances; u and d count the phases that
move away from the start and back towards it, and m = u + d. Nothing in this package is public
interface.

References
----------
S. Dendievel and G. Latouche (2014). Approximations for time-dependent distributions in Markovian
fluid models. Their horizon of one stage is s F(s); (2) is in their Theorem 3.2.
V. Ramaswami (1999). Matrix analytic methods for stochastic fluid flows. The crossings exp(K y).
J. Abate and W. Whitt (1992). The Fourier-series method for inverting transforms of probability
distributions. The sum (5).
"""
