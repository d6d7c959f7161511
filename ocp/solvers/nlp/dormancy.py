"""Compartments that stay empty until something seeds them, as those of a strain that arrives late.

Until then they rest on an unstable equilibrium, where a solver could grow an epidemic, even a negative one,
out of its own rounding errors. So their rates are switched off for that time.
"""

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.model.symbolic import spectrum
from ocp.model.symbolic.functions import Array, column, pick, uses
from ocp.simulation.cvodes import Run
from ocp.solvers.nlp.tuning import NLP


def waking_times(run: Run) -> Array:
    """For each state, the time until which no policy can move it from zero; 0 unless it is unstable there."""
    model, times = run.model, run.times.ravel()
    bolza, sizes = bolza_of(model.equations), np.abs(run.states).reshape(len(times), -1)
    awake = sizes > NLP.dormant * sizes.max(axis=0)
    waking = np.where(awake.any(axis=0), times[(awake.argmax(axis=0) - 1).clip(0)], 0) * bolza.live
    if not (dormant := waking > 0).any():
        return waking
    # One run speaks for all policies only if no decision moves a threshold in these rates.
    decided = column([bolza.smoothing, bolza.passed, bolza.unknowns])
    own = dormant[bolza.live]
    if uses(column([pick(bolza.rates, own), pick(bolza.start, own)]), decided).any():
        return np.zeros_like(waking)
    growth = spectrum.growth(model.couplings[np.ix_(dormant, dormant)])
    return waking if growth * waking.max() > np.log(NLP.unstable) else np.zeros_like(waking)
