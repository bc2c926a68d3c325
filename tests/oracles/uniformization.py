"""Laws at a fixed time as sums of positive terms, so that both tails keep their digits.

Given n events of a Poisson clock, a tail between two neighbouring rates is a Bernstein polynomial
in x / t, and its coefficients obey a recursion with weights between 0 and 1. This is the method of
B. Sericola, Performance Evaluation 32 (1998). It shares nothing with the library.
"""

from itertools import pairwise

import numpy as np
from scipy import signal, special, stats


def tail(model, time, x, start, of="walk", upper=True):
    """P(X > x), or P(X <= x), from level 0 with the phase law `start`.

    X is the free "walk", its "maximum", or the "queue" that starts empty. For the last two, x must
    be at least 0. The time to empty from x is the passage of the negated walk over x.
    """
    rates, size = model.rates, len(model.rates)
    clock = abs(model.generator).max() or 1.0
    step = np.eye(size) + model.generator / clock
    # The queue's recursion runs forwards, over the final phase; the others over the first.
    whole, step, closing = (start, step, np.ones(size)) if of == "queue" else (None, step.T, start)
    edges = np.unique(rates if of == "walk" else [*rates.clip(0), 0.0])
    gap = np.searchsorted(edges * time, x, side="right") - 1
    inside = (gap >= 0) & (gap < len(edges) - 1)
    result, gap = 1.0 * ((gap < 0) == upper), gap[inside]
    share = ((x[inside] / time - edges[gap]) / np.diff(edges)[gap]).clip(0, 1)[:, None]
    total, moved = np.zeros(len(gap)), np.zeros((len(edges) - 1, 0, size))
    while True:
        n = moved.shape[1]
        ones = np.ones(size) if whole is None else whole
        b = _coefficients(rates, edges, moved, ones * upper, ones * (not upper))
        k = np.arange(n + 1)
        logs = special.xlogy(k, share) + special.xlog1py(n - k, -share)
        logs += n * np.log(clock * time) - clock * time
        weights = np.exp(logs - special.gammaln(k + 1) - special.gammaln(n - k + 1))
        total += (weights * (b @ closing)[gap]).sum(1)
        if n % 16 == 0 and stats.poisson.sf(n, clock * time) <= 1e-14 * total.min(initial=1.0):
            result[inside] = total
            return result
        moved, whole = b @ step, None if whole is None else whole @ step


def _coefficients(rates, edges, moved, bottom, top):
    """By gap between rates, degree and phase. Each phase starts from the end that it moves from."""
    b = np.zeros((len(moved), moved.shape[1] + 1, len(rates)))
    gaps = list(enumerate(pairwise(edges)))
    for rate in np.unique(rates):
        same, known = rates == rate, bottom[rates == rate]
        for h, (low, high) in gaps:
            if rate >= high:
                b[h][:, same] = run = _run(known, moved[h][:, same], (rate - high) / (rate - low))
                known = run[-1]
        known = top[same]
        for h, (low, high) in reversed(gaps):
            if rate <= low:
                run = _run(known, moved[h, ::-1][:, same], (low - rate) / (high - rate))
                b[h][:, same], known = run[::-1], run[-1]
    return b


def _run(first, inputs, keep):
    """y[0] = first, and y[k] = keep y[k - 1] + (1 - keep) inputs[k - 1]."""
    return signal.lfilter([1.0], [1.0, -keep], np.vstack([first, (1 - keep) * inputs]), axis=0)
