"""Seeded models of epidemics under control. `epidemic` draws the dynamics; costs and limits are drawn here.

A modeller picks weights and limits that matter. So they are set from simulations of doing nothing, a little,
and all that one can. Whether the limits can be met together is left to chance.
"""

from collections import defaultdict
from dataclasses import replace

from .draft import Draft, rounded
from .epidemic import Epidemic, Lever
from .model import Constraint, Model
from .reference import Policy, Replay


def generate(seed: int) -> Model:
    return _Goals(Epidemic(Draft(seed))).model


class _Goals:
    def __init__(self, epidemic: Epidemic) -> None:
        self.epidemic, self.draft, self.model = epidemic, epidemic.draft, epidemic.model
        draft = self.draft
        self.idle, self.weak, self.full = (self._simulate(effort) for effort in (0, 0.2, 1))
        self.load = epidemic.total("H" if draft.has("hospital") else "I")
        self.model.stake = draft.pick(
            [1.0, 100.0, epidemic.size, epidemic.size * draft.spread(10, 1e4), 1e-3]
        )
        self.discount = ""
        if draft.feature("discount", 0.15):
            self.discount = f"exp(-{draft.parameter('rho', draft.spread(0.05, 2) / epidemic.horizon)} * t) * "

        aim = draft.kind({"trade-off": 7, "least-effort": 1.2, "least-harm": 1.5})
        if aim != "least-effort":
            self._harm()
        if aim != "least-harm":
            for lever in epidemic.levers:
                self._effort(lever)
        if "coverage" in self.model.parameters:
            self.model.objective["campaign"] = (
                f"{rounded(self.model.stake * draft.spread(0.3, 3))} * coverage"
            )
        if draft.feature("cap", 1 if aim == "least-effort" else 0.33):
            self._cap()
        if draft.feature("budget", 1 if aim == "least-harm" else 0.15):
            self._budget()
        self._supplies()
        self._ending()
        self._timing()
        if draft.feature("maximize", 0.12):
            self.model.maximize = True
            self.model.objective = {name: f"-({term})" for name, term in self.model.objective.items()}
            if draft.chance(0.5):
                healthy = f"integral({epidemic.total('S', 'V', 'R')})"
                self.model.objective["output"] = self._weighed("output", healthy, draft.uniform(2, 5))

    def _simulate(self, effort: float) -> Replay:
        controls = {e.name: [e.idle + effort * (e.full - e.idle)] * 2 for e in self.epidemic.levers}
        # A stock may yet be added to the states, and a parameter to those optimised; these all start from 0.
        model = replace(self.model, states=dict(self.model.states))
        return Replay(model, Policy([0, self.epidemic.horizon], controls, defaultdict(float)))

    def _most(self, use: str) -> float:
        """What acting can use up. A weak policy may treat more people than one that ends the outbreak."""
        return max(run.number(use) for run in (self.weak, self.full))

    def _weighed(self, name: str, term: str, share: float, size: float | None = None) -> str:
        """The term, weighted to be this share of the stake at a size: by default that of doing nothing."""
        weight = share * self.model.stake / (size or self.idle.number(term))
        return f"{self.draft.parameter(f'w_{name}', rounded(weight, 2))} * {term}"

    def _between(self, quantity: str, least: float = 0.0) -> float:
        """A limit between what doing all and doing nothing give, or now and then below both."""
        low, high = sorted(run.number(quantity) for run in (self.full, self.idle))
        if low > least and self.draft.feature("too-tight", 0.07):
            return rounded(low * self.draft.uniform(0.5, 0.95))
        low = max(low, least, 1e-2 * high)
        return rounded(low * (high / low) ** self.draft.uniform(0.15, 0.9))

    def _harm(self) -> None:
        draft, ill = self.draft, self.epidemic.total("I")
        terms = {
            "prevalence": f"integral({self.discount}{ill})",
            "cases": f"integral({self.discount}(incidence))",
            "squared-prevalence": f"integral({self.discount}{ill}^2)",
            "peak": f"peak({self.load.strip('()')})",
        }
        weights = {"prevalence": 4, "cases": 3, "squared-prevalence": 1, "peak": 1}
        if draft.has("deaths"):
            terms["mortality"], weights["mortality"] = "final(D)", 5
        kind = draft.kind(weights)
        self.model.objective["harm"] = self._weighed("harm", terms[kind], 1)
        if draft.feature("overflow", 0.18):
            draft.parameter("capacity", self.idle.number(f"peak({self.load})") * draft.uniform(0.15, 0.7))
            overflow = f"integral(max({self.load} - capacity, 0))"
            self.model.objective["overflow"] = self._weighed("overflow", overflow, draft.spread(0.3, 10))
        if draft.feature("terminal-cost", 0.12):
            weight = draft.spread(0.1, 2) * self.model.stake / self.idle.number(f"peak({ill})")
            self.model.objective["left"] = f"{rounded(weight, 2)} * final({ill})"

    def _effort(self, lever: Lever) -> None:
        draft, effort = self.draft, lever.effort
        costs = {
            "quadratic": f"{lever.name if lever.idle == 0 else effort}^2",
            "linear": lever.name if lever.idle == 0 else effort,
            "linear-quadratic": f"({effort} + {draft.spread(0.1, 3)} * {effort}^2)",
            "kinked": f"({effort} + {draft.spread(1, 8)} * max({effort} - {draft.uniform(0.2, 0.7)}, 0))",
            "exponential": f"(exp({draft.uniform(1, 3)} * {effort}) - 1)",
        }
        weights = {"quadratic": 5, "linear": 2.5, "linear-quadratic": 1, "kinked": 1.3, "exponential": 0.4}
        if lever.reach:
            costs["per-person"], weights["per-person"] = f"({lever.reach})", 1.5
        if lever.name == "contacts":
            costs["logarithmic"], weights["logarithmic"] = "(contacts - 1 - log(contacts))", 4
        term = f"integral({self.discount}{costs[draft.kind(weights)]})"
        share = draft.spread(0.15, 6) / len(self.epidemic.levers)
        self.model.objective[f"cost_{lever.name}"] = self._weighed(lever.name, term, share, self._most(term))

    def _cap(self) -> None:
        draft, epidemic = self.draft, self.epidemic
        limit = draft.parameter(
            "beds", self._between(f"peak({self.load})", 1.05 * self.idle.along(self.load)[0])
        )
        if draft.feature("growing-cap", 0.15):
            limit = f"beds * (1 + {draft.uniform(0.3, 2)} * t / {epidemic.horizon})"
        elif draft.feature("stepped-cap", 0.12):
            limit = f"where(t < {epidemic.event('t_beds', 0.2, 0.6)}, beds, {draft.uniform(1.3, 3)} * beds)"
        elif draft.feature("chosen-beds", 0.1):
            beds = self.model.parameters["beds"]
            limit = f"beds + {draft.parameter('extra_beds', {'min': 0.0, 'max': rounded(2 * beds)})}"
            self.model.objective["building"] = (
                f"{rounded(draft.spread(0.03, 1) * self.model.stake / beds)} * extra_beds"
            )
        self.model.constraints["cap"] = Constraint(self.load, "<=", limit)

    def _budget(self) -> None:
        draft, levers = self.draft, self.epidemic.levers
        power = draft.pick(["", "", "^2"])
        spent = (
            f"integral({' + '.join(f'{draft.uniform(0.5, 2)} * {lever.effort}{power}' for lever in levers)})"
        )
        budget = draft.parameter("budget", self.full.number(spent) * draft.uniform(0.1, 0.7))
        relation = "==" if draft.feature("spend-all", 0.12) else "<="
        self.model.constraints["spending"] = Constraint(spent, relation, budget)

    def _supplies(self) -> None:
        draft, model, levers = self.draft, self.model, self.epidemic.levers
        serving = [lever for lever in levers if lever.reach]
        if serving:
            kind = draft.pick(serving).name.rstrip("12")
            used = " + ".join(str(lever.reach) for lever in serving if lever.name.startswith(kind))
            if draft.feature("stock", 0.3):
                total = self._most(f"integral({used})")
                model.states["Stock"] = rounded(total * draft.uniform(0.1, 0.7))
                draft.flow("Stock", "", used)
                model.drained.append("Stock")
                if draft.feature("deliveries", 0.5):
                    rate = rounded(total * draft.uniform(0.2, 0.8) / self.epidemic.horizon)
                    draft.flow("", "Stock", f"{rate} * (t >= {self.epidemic.event('t_delivery', 0.1, 0.5)})")
            elif kind != "doses" and draft.feature("daily-supply", 0.25):
                supply = draft.parameter("supply", self._most(f"peak({used})") * draft.uniform(0.2, 0.8))
                model.constraints["daily"] = Constraint(used, "<=", supply)
        if len(levers) > 1 and draft.feature("shared-staff", 0.15):
            staff = str(rounded(len(levers) * draft.uniform(0.35, 0.75), 2))
            model.constraints["staff"] = Constraint(" + ".join(lever.effort for lever in levers), "<=", staff)

    def _ending(self) -> None:
        draft, model, epidemic = self.draft, self.model, self.epidemic
        infected = epidemic.total("E", "A", "I")
        if draft.feature("free-end", 0.15):
            # The campaign lasts until the infection is nearly gone, or else until it is past its worst.
            course = self.full.along(infected)
            reached = course[self.full.times.searchsorted(epidemic.time(0.4, 0.9))]
            target = max(reached, course[0] * draft.spread(1e-3, 0.3))
            if target > course[0]:
                cases = draft.parameter("cases_allowed", self._between("integral(incidence)"))
                model.constraints["cases"] = Constraint("integral(incidence)", "<=", cases)
                draft.feature("longest-time")
            else:
                model.constraints["over"] = Constraint(
                    f"final({infected})", "<=", draft.parameter("target", float(target))
                )
            price = rounded(draft.spread(0.1, 3) * self.model.stake / epidemic.horizon, 2)
            model.objective["duration"] = f"{-price if draft.has('longest-time') else price} * final(t)"
            model.end = {
                "min": epidemic.time(0.05, 0.2),
                "max": rounded(epidemic.horizon * draft.pick([1, 1.5])),
            }
        elif draft.feature("end-target", 0.12):
            quantity = draft.pick([f"final({infected})", "integral(incidence)"])
            target = self._between(quantity, 1e-7 * epidemic.size)
            model.constraints["goal"] = Constraint(quantity, "<=", draft.parameter("target", target))

    def _timing(self) -> None:
        draft, model, epidemic = self.draft, self.model, self.epidemic
        if draft.feature("hold", 0.2):
            usual = {365: [7, 14, 28, 30], 52: [1, 2, 4], 1: [0.02, 0.05, 0.25, 0.5, 1, 2, 5]}[epidemic.year]
            fitting = [hold for hold in usual if 4 <= epidemic.horizon / hold <= 30]
            model.hold = draft.pick(fitting or [rounded(epidemic.horizon / 12, 2)])
        lever = draft.pick(epidemic.levers)
        if lever.idle == 0 and draft.feature("late-arrival", 0.12):
            most = model.controls[lever.name]["max"]
            limit = f"where(t < {epidemic.event('arrival', 0.05, 0.3)}, 0, {most})"
            model.constraints["available"] = Constraint(lever.name, "<=", limit)
