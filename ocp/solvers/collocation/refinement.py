"""After a solve: is it accurate enough, and if not, what is solved next?

An answer has converged when all of these hold. Whichever does not decides what changes.

1. The mesh's estimated error is within its share of the target. If not, intervals are cut by their shares.
2. No interval hides a broken constraint, a large error in a state, or a rounded jump. Any that does is cut.
3. No ramp of a control stands for a switch. One that does becomes a jump at a moving edge.
4. No moving edge presses against its window. If one does, it gets a new window in the next solve.
5. The smoothing of kinks costs less than its share of the target. If not, it is sharpened, as far as the
   next mesh can resolve.
6. So does the penalty on the controls' changes, which keeps them from chattering. If not, it is lowered.
7. IPOPT's own tolerance was tight. If not, the next solve's is.

A share that the smoothing leaves unused is open to the mesh, and one that the mesh leaves to the penalty.
Where an interval that is cut holds rough rows of a series, these become edges.
A mesh that was made for other numbers is kept while it will do. Once it must change, it also loses the edges
that it no longer needs.
"""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.simulation.limits import BINDING
from ocp.solvers.collocation.breaks import end_beyond, has_its_breaks, with_rows
from ocp.solvers.collocation.estimates import Errors, errors_of
from ocp.solvers.collocation.single import MeshSolution
from ocp.solvers.collocation.switches import seeks_switches, snapped, with_switches
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.nlp.tuning import NLP

log = logging.getLogger(__name__)


@dataclass
class Refinement:
    """What the loop remembers from one mesh to the next."""

    tolerance: float
    strictness: float = 1.0  # falls each time that verification rejects a converged answer
    sharpened_switches: bool = False  # whether a solve has been spent on new switches alone
    visited_ends: list[float] = field(default_factory=list)  # where a free end time has met a break

    @property
    def target(self) -> float:
        """The present aim for the objective's relative error."""
        return self.tolerance * self.strictness

    def tighten(self) -> None:
        self.strictness /= COLLOCATION.tightening

    def decide(self, start: Iterate, found: MeshSolution) -> tuple[Iterate, Iterate]:
        """The solution, marked with its error and whether it has converged; and the next solve's start."""
        iterate = following = found.iterate
        mesh = finer = iterate.mesh
        next_end, edges_in_place = self._placement(found)
        sharpening = self._sharpening(found.smoothing_error)
        error, mesh_will_do = 0.0, True
        if not mesh.euler:
            errors = errors_of(iterate, self.tolerance, self._allowed_state_errors(iterate))
            sharpening = _resolvable(sharpening, errors)
            finer, error, mesh_will_do = self._refined(iterate, errors, sharpening)
            if start.converged and finer.intervals > mesh.intervals:
                finer = finer.without(self._spare_edges(iterate, errors, finer))
            following = replace(_with_shifts(iterate, errors), gain=float(errors.controls.sum()))
        penalty = iterate.scaling.regularisation * iterate.roughness
        spare = max(self.target * COLLOCATION.mesh_share - error, 0)
        unbiased = penalty <= self.target * COLLOCATION.regularisation_share + spare
        converged = mesh_will_do and edges_in_place and sharpening == 1 and unbiased and found.precise
        log.info(
            "Objective %.9g, with estimated errors of %.1e from the mesh and %.1e from smoothing: %s",
            *(iterate.objective * iterate.scaling.model.sign, error, found.smoothing_error),
            "converged" if converged else "not converged",
        )
        exploited = error > COLLOCATION.far and next_end is None
        error = error + found.smoothing_error + penalty if next_end is None else np.inf
        solved = replace(snapped(iterate) if converged else iterate, converged=converged, error=error)

        # Such a solution is a worse start than the guess was: from it, each finer mesh may stray further.
        if exploited and not start.warm and mesh.intervals < COLLOCATION.coarse_intervals:
            log.info("The solver has exploited a mesh that misses the dynamics: back to the guess")
            return solved, retried(start)
        # Once the rows of a series are edges, no solve is cheap enough to be spent on the penalty.
        lag = error if finer.pinned.sum() <= len(mesh.edges) else 0.0
        scaling = replace(
            following.scaling,
            smoothing=iterate.scaling.smoothing * sharpening,
            regularisation=self._regularisation(iterate, lag),
        )
        finer = finer if next_end is None else finer.until(next_end)
        radius = min(mesh.trust_radius * COLLOCATION.radius_growth, COLLOCATION.largest_radius)
        finer = replace(finer, trust_radius=1.0 if edges_in_place else radius)
        return solved, replace(following, scaling=scaling, mesh=finer, error=error)

    def _regularisation(self, iterate: Iterate, error: float) -> float:
        """The next solve's penalty on the controls' changes, which never rises. It may cost its share of the
        target or, while the error is still far above that, a small part of the error. A strong one falls in
        steps."""
        allowed = self.target * COLLOCATION.regularisation_share * COLLOCATION.aim
        if error * COLLOCATION.regularisation_lag > self.target:
            allowed = max(allowed, min(error, 1) * COLLOCATION.regularisation_lag)
        present = iterate.scaling.regularisation
        if present > COLLOCATION.gradual_regularisation:
            return present * COLLOCATION.regularisation_step
        return min(present, allowed / max(iterate.roughness, 1.0))

    def _sharpening(self, smoothing_error: float) -> float:
        """The factor for the smoothing's width, whose error is of second order."""
        allowed = self.target * COLLOCATION.smoothing_share
        if not smoothing_error > allowed:
            return 1.0
        return float(
            np.clip(np.sqrt(allowed * COLLOCATION.aim / smoothing_error), *COLLOCATION.sharpening_range)
        )

    def _allowed_state_errors(self, iterate: Iterate) -> Array:
        """Once a simulation has disagreed, errors that unstable dynamics would amplify must be that much
        smaller."""
        allowed = np.full(len(iterate.steps), COLLOCATION.state_error * self.strictness**2)
        if self.strictness < 1 and iterate.amplification.max() < NLP.replayable:
            return allowed / iterate.amplification
        return allowed

    def _placement(self, found: MeshSolution) -> tuple[float | None, bool]:
        """Where a free end time should go next, if anywhere; and whether every anchor is in its place."""
        mesh, model, windows = found.iterate.mesh, found.iterate.scaling.model, found.windows
        gains = np.abs(found.window_multipliers) * (windows.upper - windows.lower)
        pressed = list(gains > self.target * COLLOCATION.window_share)
        squeezed, next_end = found.squeezed > self.target * COLLOCATION.window_share, None
        if mesh.free_end:
            # With no breaks in its way, it follows even the slight penalty that picks the earliest end.
            slope = found.window_multipliers[-1] * mesh.end
            follows_penalty = mesh.pinned.sum() <= 2 and slope < -COLLOCATION.end_time_penalty / 10
            if pressed.pop() or follows_penalty:
                next_end = end_beyond(model, mesh, windows, self.visited_ends)
        in_place = next_end is None and not any(pressed) and not squeezed and has_its_breaks(model, mesh)
        return next_end, in_place

    def _refined(self, iterate: Iterate, errors: Errors, sharpening: float) -> tuple[Mesh, float, bool]:
        """A finer mesh, the present one's estimated error, and whether the present one will do."""
        shares = errors.dynamics + errors.controls
        allowed_error = self.target * COLLOCATION.mesh_share
        spare = 0.0 if iterate.scaling.bolza.has_kinks else self.target * COLLOCATION.smoothing_share
        allowed_violation = NLP.between_nodes * self.strictness
        many = 2 * COLLOCATION.most_pieces
        # A sharpened jump may lie anywhere in the present one, so then each piece spans at most one new
        # width.
        allowed_widths = COLLOCATION.widths_per_interval if sharpening == 1 else sharpening
        pieces = [
            _pieces(errors.violations / allowed_violation, order=3),
            _pieces(errors.states / self._allowed_state_errors(iterate)[:, None], order=5),
            np.ceil(errors.jump_widths / allowed_widths).clip(1, many).astype(int),
        ]
        will_do = shares.sum() <= allowed_error + spare and np.max(pieces) == 1
        if not will_do:
            # While refining anyway, look ahead. Where a constraint is entered or left, the next solution
            # would pass it between nodes. And the cost hardly feels a control's corners, but a reader does.
            felt = errors.controls[:, None] > self.target * COLLOCATION.corner_share
            pieces += [
                _pieces_for_total(shares, allowed_error * COLLOCATION.aim, _order(iterate)),
                _pieces(errors.bulges / allowed_violation, order=2, most=many),
                _pieces(felt * errors.corners / COLLOCATION.corner, order=2, most=many),
            ]
        most = np.max(pieces, axis=0)
        # Pulses travel about one interval an iteration, so they must find their places on coarse meshes.
        if _may_pulse(iterate, errors) and errors.controls.sum() > COLLOCATION.unsettled * self.target:
            most = most.clip(1, 2)
        finer = with_switches(
            with_rows(iterate.mesh.split(most), iterate, most > 1, self.strictness), iterate
        )
        new_switch = finer.switches.sum() > iterate.mesh.switches.sum() and not self.sharpened_switches
        self.sharpened_switches |= bool(will_do and new_switch)
        return finer, float(shares.sum()), bool(will_do and not new_switch)

    def _spare_edges(self, iterate: Iterate, errors: Errors, finer: Mesh) -> Array:
        """The times of edges between two intervals that were not cut, and that would do as one."""
        edges, steps = iterate.edges, iterate.steps
        share = self.target * COLLOCATION.mesh_share / len(steps)
        ratios_and_orders = [
            ((errors.dynamics + errors.controls)[:, None] / share, _order(iterate) + 1),
            (errors.states / self._allowed_state_errors(iterate)[:, None], 5),
            (errors.bulges / (NLP.between_nodes * self.strictness), 2),
            (errors.jump_widths[:, None] / COLLOCATION.widths_per_interval, 1),
        ]
        # How many times as long each interval could be.
        growth = np.min(
            [
                (COLLOCATION.joined_share / ratios.max(axis=1, initial=1e-30)) ** (1 / order)
                for ratios, order in ratios_and_orders
            ],
            axis=0,
        )
        longest = steps * growth * (np.diff(np.searchsorted(finer.edges, edges)) == 1)
        spare = np.r_[False, steps[:-1] + steps[1:] < np.minimum(longest[:-1], longest[1:]), False]
        for edge in range(1, len(steps)):
            spare[edge] &= not spare[edge - 1]
        return edges[spare]


def retried(start: Iterate) -> Iterate:
    """On a finer mesh, since one too coarse for the dynamics can have no solution. A guess also gets controls
    so smooth that they cannot profit from the mesh's errors."""
    strong = replace(start.scaling, regularisation=COLLOCATION.strong_regularisation)
    return replace(
        start, mesh=start.mesh.split(2), scaling=start.scaling if start.warm else strong, converged=False
    )


def _with_shifts(iterate: Iterate, errors: Errors) -> Iterate:
    """With a shift in each logarithmic state that an interval cannot follow while it is refilled."""
    refilled = np.diff(iterate.states, axis=1).max(axis=1) > 1
    rough = ((errors.states > COLLOCATION.state_error) & refilled).any(axis=0)
    return iterate.shifted(rough) if rough.any() else iterate


def _may_pulse(iterate: Iterate, errors: Errors) -> bool:
    """Whether a linear control meets a limit on the states. It may then go to and fro between its bounds,
    with a cost that is nearly flat in the pulses' times."""
    binds = (errors.violations > -BINDING) & ~iterate.scaling.bolza.on_controls
    return bool(iterate.kernels.linear_controls.any() and binds.any())


def _resolvable(sharpening: float, errors: Errors) -> float:
    """No sharper than the next mesh can resolve. A jump that lies between nodes is caught there, and would
    creep on by one interval in each solve."""
    least = float(errors.jump_widths.max()) / (2 * COLLOCATION.most_pieces)
    return min(max(sharpening, least), 1.0)


def _order(iterate: Iterate) -> float:
    """Of the objective's error in the intervals' length. Jumps that get no edges of their own lower it."""
    jumps = iterate.kernels.linear_controls.any() and not iterate.mesh.hold
    return COLLOCATION.order_with_ramps if jumps and not seeks_switches(iterate) else COLLOCATION.order


def _pieces(ratios: Array, order: float, most: int = COLLOCATION.most_pieces) -> Array:
    """Pieces for each interval that bring its ratios [interval, entry] of error to allowance below 1, if
    the error goes as the interval's length to this order."""
    ratios = ratios.max(axis=1, initial=0)
    needed = np.ceil((ratios.clip(0) / COLLOCATION.aim) ** (1 / order))
    return np.where(ratios > 1, needed, 1).clip(1, most).astype(int)


def _pieces_for_total(errors: Array, total: float, order: float) -> Array:
    """Few pieces for each interval such that errors of this order add up to less than `total`.

    The errors are spread evenly: of a range of allowances for one interval, the largest that will do.
    """
    allowances = total * np.geomspace(1, 1 / len(errors), 24)[:, None]
    pieces = np.ceil((errors / allowances) ** (1 / order)).clip(1)
    enough = (errors / pieces**order).sum(axis=1) <= total
    chosen = pieces[np.argmax(enough) if enough.any() else -1]
    chosen[errors < COLLOCATION.negligible_share * errors.max()] = 1
    return chosen.clip(1, COLLOCATION.most_pieces).astype(int)
