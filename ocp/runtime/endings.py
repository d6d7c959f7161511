"""The ways in which a solver can give up, each with what the user can do about it."""

from enum import Enum

_USE_COLLOCATION = "Use the method 'collocation', which can."
_DO_WITHOUT = "The method 'collocation' gives its optimum without this second opinion."


class Ending(Enum):
    """The reason, as the end of a sentence; advice, if there is any beyond trying another start or method;
    and whether the method does not suit the problem, so that no other start would help."""

    OUT_OF_TIME = (
        "the time limit of {seconds:g} s was reached",
        "Allow more time with time_limit (--time-limit), or loosen the tolerance.",
    )
    OUT_OF_ITERATIONS = ("this start took too many iterations",)
    NOT_CONVERGED = ("the iterations did not converge",)
    LOCALLY_INFEASIBLE = ("IPOPT found no policy that meets the constraints",)
    UNBOUNDED = ("the objective seems to have no bound", "Give each control a min and a max, or a cost.")
    NOT_A_NUMBER = ("the model or its derivatives are not a number along the way",)
    OVERDETERMINED = ("there are more equality constraints than decisions",)
    TOO_MANY_INTERVALS = ("{count} intervals were not enough",)
    TOO_MANY_REFINEMENTS = ("the objective still moved after {count} refinements",)
    DISAGREEMENT = ("refining did not bring the solver and the simulation to agree",)
    UNCHECKED = (
        "the time was up before a start beside it could show that it is a minimum",
        "Allow more time with time_limit (--time-limit).",
    )
    TOO_LARGE = (
        "{states} coupled states on {intervals} intervals would take too much memory",
        "Hold the controls over periods, with hold (--hold), or merge some groups.",
        True,
    )
    NEWTON_FAILED = ("Newton's method did not converge on Pontryagin's equations", _DO_WITHOUT)
    SHOOTING_INACCURATE = (
        "shooting did not reach the tolerance",
        "Use the method 'collocation', or loosen the tolerance.",
    )
    NOT_A_MINIMUM = (
        "another value of the control '{control}' makes the Hamiltonian less near t = {time:.4g}",
        "A better policy may differ there: `compare` searches more widely.",
    )
    OTHER_EXTREMAL = ("Pontryagin's equations led to a worse objective, of {objective:.8g}", _DO_WITHOUT)
    SINGULAR_ARC = (
        "shooting cannot follow a singular arc, and the control '{control}' is on one from t = {start:.4g} "
        "to {end:.4g}",
        _USE_COLLOCATION,
        True,
    )
    CONSTRAINED_ARC = (
        "shooting cannot follow a constrained arc of a control that enters linearly, and a constraint keeps "
        "'{control}' between its bounds from t = {start:.4g} to {end:.4g}",
        _USE_COLLOCATION,
        True,
    )
    RIDDEN_KINK = (
        "shooting cannot follow the kink or threshold of the equations that the optimum rides on between "
        "t = {start:.4g} and {end:.4g}",
        _USE_COLLOCATION,
        True,
    )

    def __init__(self, reason: str, advice: str = "", unsuitable: bool = False) -> None:
        self.reason, self.advice, self.unsuitable = reason, advice, unsuitable


class SolverError(Exception):
    """A solver gave up. The `details` fill in its ending's reason."""

    def __init__(self, ending: Ending, **details: object) -> None:
        super().__init__(ending.reason.format(**details))
        self.ending = ending
