"""What solvers take and yield."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.model.model import Model
from ocp.model.simulator import Run
from ocp.solvers.nlp.iterate import Iterate, iterate_of
from ocp.solvers.nlp.mesh import Mesh, first_mesh


@dataclass(frozen=True)
class Stage:
    """An iterate, and the mesh to go on with."""

    iterate: Iterate
    mesh: Mesh
    warm: bool = False  # it has multipliers
    settled: bool = False  # the solver is content with it
    error: float = np.inf  # the estimated relative error of its objective

    @staticmethod
    def of(run: Run, error: float = np.inf) -> "Stage":
        iterate = iterate_of(run)
        return Stage(iterate, first_mesh(iterate), error=error)

    def carried_to(self, model: Model) -> "Stage | None":
        """This stage as a start for other numbers in the same equations, if its frame still suits them."""
        frame = self.iterate.frame.carried_to(model)
        if frame is None or self.mesh.euler:
            return None
        end = float(np.clip(self.mesh.end, model.earliest_end, model.latest_end))
        stretch = end / self.mesh.end
        iterate = replace(self.iterate, edges=np.r_[self.iterate.edges[:-1] * stretch, end])
        mesh = replace(self.mesh, edges=np.r_[self.mesh.edges[:-1] * stretch, end], hold=None, settings={})
        return Stage(
            iterate.reframed(frame), mesh, warm=True, settled=self.settled and not self.mesh.hold, error=0.0
        )
