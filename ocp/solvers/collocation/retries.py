"""What is tried, in which order, until IPOPT converges on a mesh."""

from collections.abc import Callable
from dataclasses import dataclass

from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.ipopt import Preset
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP


@dataclass(frozen=True)
class Start:
    """What decides which presets suit a start."""

    warm: bool  # it has multipliers
    close: bool  # its estimated error is small, or the homotopy has brought it near the constraints
    retried: bool  # a guess that has failed once
    on_levels: bool  # some periods are set to levels, which often leaves no solution: retrying is in vain

    @staticmethod
    def of(iterate: Iterate, eased: bool) -> "Start":
        on_levels = bool(iterate.mesh.set_values)
        return Start(
            warm=iterate.warm,
            close=eased or on_levels or iterate.error <= COLLOCATION.far,
            retried=not iterate.warm and iterate.scaling.regularisation > NLP.first_regularisation,
            on_levels=on_levels,
        )


# Each preset whose condition holds is tried in turn. The first time that all fail, the loop goes
# through them again on a mesh twice as fine, since one too coarse for the dynamics can have no solution.
RETRIES: list[tuple[Preset, Callable[[Start], bool]]] = [
    (Preset.HIGH_BARRIER, lambda start: start.retried),
    (Preset.COLD, lambda start: not start.close and not start.retried),
    (Preset.LOW_BARRIER, lambda start: start.close and not start.warm),
    (Preset.WARM, lambda start: start.warm),
    (Preset.COLD, lambda start: start.close and not start.on_levels),
]


def presets_for(start: Start) -> list[Preset]:
    return [preset for preset, suits in RETRIES if suits(start)]
