"""The constants that steer a fit. A cost is minus a log density."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IntegrationSettings:
    tolerance: float = 1e-7  # of a step's relative error, at an estimate and along its profiles
    rough_tolerance: float = 1e-5  # while starts are screened and brought near the data
    least_size: float = 1e-6  # errors are relative down to this share of the smallest initial value


@dataclass(frozen=True)
class SearchSettings:
    gain: float = 1e-7  # a minimum is reached when a step of length 1 promises no more than this
    stalled_gain: float = 1e-4  # or this, if rounding error allows no further step
    start_gain: float = 1e-4  # suffices to compare the starts
    rough_gain: float = 0.1
    iterations: int = 300
    rough_iterations: int = 40
    longest_step: float = 8.0  # in working coordinates, where 1 is a factor of e
    shortest_step: float = 1e-9
    shift: float = 1e-3  # a range from 0 is logarithmic down to this share of the guess
    tail: float = 1e-13  # of a prior, left out at an end where its density is zero or infinite
    rough_sd: float = 0.3  # of the logarithms, in the least squares that bring a start near the data
    candidates: int = 16  # screened for each unknown,
    most_candidates: int = 240  # and in all
    scatter: float = 1.0  # of the candidates around the guess, in working coordinates
    least_starts: tuple[int, int] = (4, 8)  # between these, two more than the problem has unknowns
    most_starts: int = 16
    confirmations: int = 3  # starts that must end at the best cost
    same_cost: float = 1e-3
    rival_cost: float = 10.0  # another minimum within this of the best may hold some of the posterior
    simplex_evaluations: int = 400  # for each unknown, where derivatives lead no further
    agreement: float = 1e-4  # between the fit's likelihood and the independent simulation's,
    relative_agreement: float = 1e-8  # or between all their predictions
    tightenings: int = 2  # of the integration's tolerance, each by
    tightening: float = 50.0


@dataclass(frozen=True)
class ProfileSettings:
    rise: float = 1.920729410347062  # half the 95% quantile of chi-squared with one degree of freedom
    accuracy: float = 5e-3  # of the signed root of twice the rise, before a last Newton step
    gain: float = 5e-4
    steps: int = 40
    longest_step: float = 0.7  # or as far again as the profile has come
    restarts: int = 4  # from a better estimate that a profile has met


@dataclass(frozen=True)
class SamplingSettings:
    surplus: float = 2.0  # effective draws sought for each one returned, since resampling repeats some
    least_effective: int = 100
    batch: int = 400  # evaluations in a round, or the effective draws sought if fewer; and
    batch_per_unknown: int = 40
    margin: float = 1.1  # on the evaluations that seem to be missing
    most_rounds: int = 30
    most_evaluations: int = 40  # for each effective draw sought
    trial_rounds: int = 12  # after which a proposal that is this inefficient is given up
    least_efficiency: float = 0.02
    good_efficiency: float = 0.4  # below it, the proposal gets more components
    most_components: int = 8
    degrees_of_freedom: float = 4.0  # of a component, plus half the number of unknowns
    defensive_share: float = 0.1  # of each proposal, which is the first one
    pareto_k: float = 0.7  # the most at which the weights are trusted (Vehtari et al. 2024)
    difference_step: float = 1e-4  # for the change of the information, which only shapes proposals
    leniency: float = 30.0  # a draw's steps may have this many times the estimate's error
    most_lost: float = 0.01  # the share of draws that may fail to integrate
    walkers: int = 48  # or four for each unknown
    least_chain: int = 200  # steps between checks
    chain_evaluations: int = 1_000_000
    chain_length: float = 25.0  # in autocorrelation times
    r_hat: float = 1.05
    curves: int = 400  # draws behind the predictive bands,
    replicates: int = 2000  # and noisy values at each time
    most_times: int = 400


@dataclass(frozen=True)
class NoiseSettings:
    dispersions: tuple[float, float] = (1e-2, 1e7)
    first_dispersion: float = 5.0
    sds: tuple[float, float] = (1e-7, 1e2)  # times the data's largest value, unless of logarithms
    first_sd: float = 0.1
    weekday_sd: float = 1e-4  # of the mean of the weekday factors about 1
    least_mean: float = 1e-100


@dataclass(frozen=True)
class WarningSettings:
    unmoved: float = 0.65  # an interval has learnt little if the prior gives this share of its rise,
    vague: float = 10.0  # or if its ends are this factor apart
    entangled: float = 5.0  # a parameter would be known this many times better if the others were
    near: float = 0.01  # an estimate is on a bound within this share of its interval
    correlation: float = 0.7
    runs_chance: float = 0.005  # of so few runs of one sign among independent residuals
    least_rows: int = 10
    overdispersion: float = 2.0  # mean squared residual, in units of the noise, if also
    surprise: float = 1e-3  # this unlikely
    mostly: float = 0.7  # the share of a total's rows that do not fall
    levelled: float = 0.2  # its last rise, as a share of its largest


INTEGRATION, SEARCH, PROFILE = IntegrationSettings(), SearchSettings(), ProfileSettings()
SAMPLING, NOISE, WARNINGS = SamplingSettings(), NoiseSettings(), WarningSettings()
