"""The coordinates and units in which solvers see a problem, so that the user's own do not matter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp.model.bolza import Bolza, bolza_of
from ocp.model.model import Model
from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array, evaluate, uses
from ocp.simulation.cvodes import Run
from ocp.simulation.limits import limits_of, sizes
from ocp.solvers.nlp.dormancy import waking_times
from ocp.solvers.nlp.tuning import NLP


@dataclass(frozen=True)
class Scaling:
    """A state is x = scale * y or, if `logarithmic`, x = scale * exp(y) - shift - offset * exp(-decay * t).

    The offset lets a compartment start empty: it is what the compartment would still hold had it
    started with `offset`. It fades from the time of `waking`, before which the state is dormant. Below its
    shift a state is in effect linear. Controls and unknowns are origin + unit * v; rows are divided by their
    sizes.
    """

    model: Model
    logarithmic: Array
    scale: Array
    shift: Array
    offset: Array
    decay: Array
    waking: Array
    control_unit: Array
    unknown_unit: Array
    time_unit: float
    row_sizes: Array
    path_sizes: Array
    least_objective: float  # an objective below this is measured against it, and not against itself
    regularisation: float  # the penalty on the square of a control's change over an interval
    smoothing: float  # the width over which kinks are rounded, as a share of their sizes
    spans: Array  # those sizes, for the kinks whose expressions name none

    @property
    def bolza(self) -> Bolza:
        return bolza_of(self.model.equations)

    @property
    def objective_size(self) -> float:
        return float(self.row_sizes[0])

    def margins(self, tolerance: float) -> Array:
        """How far short of its limit each path constraint is kept. Beyond one that settles a kink, the true
        model differs from the solver's."""
        return self.bolza.settles_kink * tolerance / 2

    def scaled_controls(self, box: Box) -> Box:
        return Box(*((side - self.control_origin) / self.control_unit for side in (box.lower, box.upper)))

    @cached_property
    def unknown_box(self) -> Box:
        """In the user's units."""
        free = np.full(self.bolza.unknowns.numel() - len(self.model.chosen.lower), np.inf)
        return Box(np.r_[self.model.chosen.lower, -free], np.r_[self.model.chosen.upper, free])

    @cached_property
    def control_origin(self) -> Array:
        return _origin(self.model.control_range)

    @cached_property
    def unknown_origin(self) -> Array:
        return _origin(self.unknown_box)

    @cached_property
    def control_bounds(self) -> Box:
        return _scaled(self.model.control_range, self.control_unit)

    @cached_property
    def unknown_bounds(self) -> Box:
        return _scaled(self.unknown_box, self.unknown_unit)

    @cached_property
    def least_states(self) -> Array:
        """Bounds just behind the constraints x >= 0 of states that a lasting offset would let fall below
        zero. IPOPT breaks constraints on its way but never bounds, and a rate such as x / (K + x) has a pole
        there."""
        guarded = self.bolza.kept_positive & (self.offset > 0) & (self.decay == 0)
        return np.where(
            guarded, self.coordinates(np.zeros(()), np.zeros_like(self.scale)) - NLP.guard, -np.inf
        )

    @cached_property
    def vector(self) -> Array:
        """The kernels' constants, in the order of `Kernels.constants`."""
        return np.r_[
            self.model.fixed,
            self.scale,
            self.shift,
            self.offset,
            self.decay,
            self.waking,
            self.control_origin,
            self.control_unit,
            self.unknown_origin,
            self.unknown_unit,
            self.time_unit,
            self.row_sizes,
            self.path_sizes,
            self.regularisation,
            self.smoothing,
            self.spans,
        ]

    def _total_shift(self, times: Array) -> Array:
        return self.shift + self.offset * np.exp(-self.decay * (times[..., None] - self.waking).clip(0))

    def slope(self, coordinates: Array) -> Array:
        """dx / dy."""
        return self.scale * (np.exp(np.where(self.logarithmic, coordinates, 0).clip(None, 600)) + NLP.extinct)

    def states(self, times: Array, coordinates: Array) -> Array:
        return np.where(
            self.logarithmic, self.slope(coordinates) - self._total_shift(times), self.scale * coordinates
        )

    def coordinates(self, times: Array, states: Array) -> Array:
        lifted = np.maximum((np.maximum(states, 0) + self._total_shift(times)) / self.scale, NLP.extinct)
        return np.where(self.logarithmic, np.log(lifted), states / self.scale)

    def fitted(
        self, states: Array, controls: Array, unknowns: Array, end: float, objective: float
    ) -> "Scaling":
        """This scaling with units taken from a trajectory (in the user's units; one row a time)."""
        reach = np.abs(states).max(axis=0)
        size = max(abs(objective), self.least_objective)
        size = max(size, NLP.objective_unit_shrink * self.objective_size) if size else self.objective_size
        return replace(
            self,
            scale=np.where(
                self.logarithmic, self.scale, np.maximum(reach, NLP.state_unit_shrink * self.scale)
            ),
            control_unit=_unit(self.model.control_range, controls, self.control_unit),
            unknown_unit=_unit(self.unknown_box, unknowns[None], self.unknown_unit),
            time_unit=end,
            row_sizes=np.r_[size, self.row_sizes[1:]],
        )

    def carried_to(self, model: Model) -> "Scaling | None":
        """This scaling for other numbers, unless they empty a logarithmic state, free the end time, or could
        wake a state at another time."""
        same_end = model.free_end == self.model.free_end
        starts = model.typical_start[self.bolza.live] + self.offset + self.shift
        occupied = (model.signs.positive[self.bolza.live] & (starts > 0))[self.logarithmic].all()
        if not same_end or self.waking.any() or not occupied:
            return None
        limits = np.concatenate(limits_of(model, self.time_unit))
        earlier = np.r_[self.path_sizes[: len(model.equations.path_names)], self.row_sizes[1:]]
        paths, ends = np.split(
            np.where(limits > 0, limits, earlier[: len(limits)]), [len(model.equations.path_names)]
        )
        return replace(
            self,
            model=model,
            control_unit=_unit(
                model.control_range, self.control_unit[None] + _origin(model.control_range), self.control_unit
            ),
            path_sizes=np.r_[paths, self.path_sizes[len(paths) :]],
            row_sizes=np.r_[self.row_sizes[0], ends, self.row_sizes[1 + len(ends) :]],
        )


def unknowns_of(run: Run) -> Array:
    """The standard form's z along a run."""
    bolza = bolza_of(run.model.equations)
    counts = (run.states[-1, -1] - run.states[0, 0])[bolza.counters]
    peaks = run.watched.peaked.max(axis=(0, 1))[bolza.used_peaks]
    return np.r_[run.chosen, peaks, np.r_[run.integrals[-1, -1], counts][bolza.lifted]]


def scaling_of(run: Run) -> Scaling:
    """A scaling that suits a simulated first guess."""
    model = run.model
    bolza = bolza_of(model.equations)
    stays_empty = (run.states[0, 0] == 0) & (np.abs(run.states).max(axis=(0, 1)) < model.rounding)
    run = replace(run, states=run.states * ~(model.compartments & stays_empty))  # its noise is no size
    times, end = run.times.ravel(), float(run.times[-1, -1])
    states = run.states.reshape(len(times), -1)
    reach = np.abs(states).max(axis=0)
    reach = np.where(reach > 0, reach, np.abs(model.generic_state))
    waking = waking_times(run)
    offset, decay = _offsets(run, reach, waking)
    logarithmic = _logarithmic(model, waking > 0) & ~_in_initial_layer(run)

    unknowns = unknowns_of(run)
    extras = np.where(unknowns != 0, np.abs(unknowns), 1.0)[len(run.chosen) :]
    peak_sizes, lifted_sizes = np.split(extras, [bolza.used_peaks.sum()])
    path_sizes, end_sizes = sizes(run)
    costs = run.totals().costs
    objective = float(np.abs(costs).sum()) if np.isfinite(costs).all() and costs.any() else 1.0
    scaling = Scaling(
        model=model,
        logarithmic=logarithmic[bolza.live],
        scale=reach[bolza.live],
        shift=np.zeros(bolza.live.sum()),
        offset=(offset * logarithmic)[bolza.live],
        decay=decay[bolza.live],
        waking=waking[bolza.live],
        control_unit=np.ones(len(model.control_range.lower)),
        unknown_unit=np.ones(len(unknowns)),
        time_unit=end,
        row_sizes=np.r_[objective, end_sizes, lifted_sizes],
        path_sizes=np.r_[path_sizes, peak_sizes, np.ones(bolza.slacks.numel())],
        least_objective=0.0,
        regularisation=NLP.first_regularisation,
        smoothing=NLP.first_smoothing,
        spans=_spans(run),
    )
    return scaling.fitted(
        states[:, bolza.live], run.controls.reshape(len(times), -1), unknowns, end, objective
    )


def _spans(run: Run) -> Array:
    """How far apart the two sides of each kink and jump usually are."""
    bolza = bolza_of(run.model.equations)
    if not (count := bolza.spans.numel()):
        return np.ones(0)
    peaks = run.watched.peaked.max(axis=(0, 1))
    gaps = evaluate(bolza.gaps, *run.point, run.integrals, peaks, 0.0, np.ones(count))[0]
    spans = np.percentile(np.where(np.isfinite(gaps), np.abs(gaps), 0).reshape(-1, count), 90, axis=0)
    return np.where(spans > 0, spans, 1.0)


def _logarithmic(model: Model, seeded: Array) -> Array:
    """States that cannot be emptied and whose relative accuracy matters: those that start occupied, are
    `seeded` later or enter an end condition, and whatever feeds one of these."""
    bolza = bolza_of(model.equations)
    at_end = uses(model.equations.end_sides.left - model.equations.end_sides.right, model.symbols.states)
    eligible = model.signs.positive & bolza.live
    chosen = eligible & ((model.typical_start > 0) | seeded | at_end)
    while (feeders := eligible & ~chosen & (model.couplings[chosen] > 0).any(axis=0)).any():
        chosen = chosen | feeders
    return chosen


def _is_stiff(run: Run) -> Array:
    """The states that settle far quicker than a mesh could follow."""
    end = run.times[-1, -1]
    return -np.diag(run.model.couplings_at(run.states[-1, -1], run.controls[-1, -1], end)) * end > NLP.stiff


def _in_initial_layer(run: Run) -> Array:
    """Stiff states that empty at once, and those that they empty into. In the user's own coordinates the
    collocation equations keep their sum, without resolving that instant. In logarithms they do not."""
    start, soon = run.states[0, 0], run.states[0, 1]
    emptied = (-np.diag(run.model.couplings) * run.times[-1, -1] > NLP.stiff) & (soon < start / 2)
    couplings = run.model.couplings[:, emptied]
    return emptied | (couplings > -np.diag(run.model.couplings)[emptied] / 100).any(axis=1)


def _offsets(run: Run, reach: Array, waking: Array) -> tuple[Array, Array]:
    """For each state that starts (nearly) empty, the level that it is soon filled to, and how fast that
    fades."""
    model, times = run.model, run.times.ravel()
    states = run.states.reshape(len(times), -1)
    growth, soon = np.diag(model.couplings), min(model.time_scale, times[-1] * NLP.offset_soon)
    level = np.array(
        [np.interp(begin + soon, times, course) for begin, course in zip(waking, states.T, strict=True)]
    )
    filled = level > NLP.offset_growth * states[0] * np.exp(NLP.offset_growth * growth.clip(0) * soon)
    # A stiff state follows the others, so it needs no logarithm to recover from small values: its offset
    # stays.
    idle = (level <= 0) | (model.signs.may_start_empty & (states[0] > 0))
    lasting = idle | (_is_stiff(run) & (states[0] == 0))
    offset = np.where(
        idle, NLP.offset_idle * reach, np.where(lasting, NLP.stiff_offset * reach, filled * level)
    )
    # It must not outlast the state itself, which would become a difference of two far larger numbers.
    since = (times[:, None] - waking).clip(0)
    lowest = NLP.offset_excess * np.maximum(states, reach * np.exp(NLP.least_simulated))
    needed = (np.log((offset / lowest).clip(1)) * (since > soon) / since.clip(soon)).max(axis=0)
    return offset, np.where(lasting, 0, np.maximum(np.where(growth > 0, 1 / soon, -growth), needed))


def _origin(box: Box) -> Array:
    return np.where(np.isfinite(box.lower), box.lower, np.where(np.isfinite(box.upper), box.upper, 0))


def _scaled(box: Box, unit: Array) -> Box:
    return Box((box.lower - _origin(box)) / unit, (box.upper - _origin(box)) / unit)


def _unit(box: Box, values: Array, earlier: Array) -> Array:
    """The width of the box or, where it is open, the distance that the values cover."""
    width, covered = box.upper - box.lower, np.abs(values - _origin(box)).max(axis=0)
    return np.where(
        np.isfinite(width) & (width > 0), width, np.maximum(covered, NLP.control_unit_shrink * earlier)
    )
