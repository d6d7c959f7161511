"""Draw the dynamics of a model: its units, compartments, routes of infection, events and controls."""

from dataclasses import dataclass, field

from .draft import Draft, rounded

PEOPLE = ("S", "V", "E", "A", "I", "Q", "H", "R")


@dataclass
class Lever:
    """A control, as costs and limits see it."""

    name: str
    effort: str  # from 0 to 1
    idle: float
    full: float  # a strong policy that overdraws nothing by much
    reach: str | None = None  # people served per unit time


@dataclass
class Epidemic:
    """Rates are drawn as multiples of the recovery rate, so that they suit any unit of time."""

    draft: Draft
    levers: list[Lever] = field(default_factory=list)

    def __post_init__(self) -> None:
        draft = self.draft
        self.model = draft.model
        self._units()
        self.route = draft.kind({"direct": 6, "vectors": 2, "water": 1.2})
        self.groups = ["1", "2"] if draft.feature("two-groups", 0.2) else [""]
        self.immunity = draft.kind({"immunity": 5, "waning": 3, "no-immunity": 1.2})
        stages = {"latent": 0.5, "asymptomatic": 0.22, "hospital": 0.3, "deaths": 0.35, "births": 0.3}
        for name, probability in stages.items():
            draft.feature(name, probability / len(self.groups))
        self._controls()
        for group in self.groups:
            self._people(group)
            self._progression(group)
            self._vaccination(group)
        self._transmission()
        self._demography()

    def total(self, *letters: str) -> str:
        """The sum of these compartments over the groups."""
        names = [letter + group for letter in letters for group in self.groups]
        names = [name for name in names if name in self.model.states]
        return names[0] if len(names) == 1 else f"({' + '.join(names)})"

    def time(self, low: float, high: float) -> float:
        """A time between these shares of the horizon."""
        return rounded(self.horizon * self.draft.uniform(low, high), 2)

    def event(self, name: str, low: float, high: float) -> str:
        self.model.events.append(self.draft.parameter(name, self.time(low, high)))
        return name

    def _rate(self, name: str, low: float, high: float) -> str:
        self.draft.parameter(name, self.gamma * self.draft.spread(low, high))
        self.model.fastest = max(self.model.fastest, self.gamma + self.model.parameters[name])
        return name

    def _units(self) -> None:
        draft = self.draft
        size = draft.kind({"fractions": 3, "thousands": 2, "millions": 3, "billions": 1.2})
        ranges = {"thousands": (500, 2e5), "millions": (1e6, 3e8), "billions": (1e9, 8e9)}
        self.size = draft.spread(*ranges[size]) if size in ranges else 1.0
        unit = draft.kind({"days": 7, "weeks": 1.5, "years": 1.5})
        self.year = {"days": 365, "weeks": 52, "years": 1}[unit]
        self.gamma = draft.spread(0.06, 0.35) * 365 / self.year
        if unit == "years" and draft.feature("chronic", 0.5):
            self.gamma = draft.spread(0.3, 2)
        self.horizon = self.model.end = rounded(draft.spread(10, 70) / self.gamma, 2)
        self.R0 = draft.spread(1.3, 4) if draft.chance(0.88) else draft.spread(4, 10)
        self.seed = max(draft.spread(1e-6, 3e-2), 1 / self.size if self.size > 1 else 0)
        # An outbreak that is slow to start needs a horizon that sees it.
        if (self.R0 - 1) * self.gamma * self.horizon < 25:
            self.seed = max(self.seed, draft.spread(1e-3, 3e-2))
        for name, value in {"N": self.size, "gamma": self.gamma, "R0": self.R0}.items():
            draft.parameter(name, value)
        self.model.fastest = self.gamma * max(2, 0.8 * self.R0)

    def _controls(self) -> None:
        draft = self.draft
        kinds = (
            ["distancing"] * 3 + ["vaccination"] * 2 + ["treatment", "testing", "masks", "contacts", "doses"]
        )
        kinds += {"vectors": ["spraying"] * 4, "water": ["sanitation"] * 4}.get(self.route, [])
        rivals = [{"distancing", "contacts"}, {"vaccination", "doses"}]
        count = draft.pick([1, 1, 1, 2, 2, 2, 3, 3, 4])
        while len(self.levers) < count:
            kind = draft.pick(kinds)
            kinds = [k for k in kinds if k != kind and {k, kind} not in rivals]
            draft.feature(kind)
            by_group = kind in ("distancing", "vaccination", "doses", "treatment")
            split = by_group and count - len(self.levers) >= len(self.groups)
            for group in self.groups if split else [""]:
                self._lever(kind, kind + group)

    def _lever(self, kind: str, name: str) -> None:
        draft = self.draft
        if kind == "contacts":
            least = draft.uniform(0.1, 0.5)
            self.model.controls[name] = {"min": least, "max": 1.0}
            self.levers.append(Lever(name, f"((1 - {name}) / {rounded(1 - least)})", 1.0, least))
            return
        most = {
            "distancing": draft.pick([0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 1.0]),
            "masks": draft.uniform(0.2, 0.6),
            "vaccination": draft.spread(1, 12) / self.horizon,
            "doses": draft.spread(0.5, 3) * self.size / self.horizon / len(self.groups),
        }.get(kind, 1.0)
        most = rounded(most, 2)
        self.model.controls[name] = {"min": 0.0, "max": most}
        full = min(most, 0.4 * self.size / self.horizon / len(self.groups)) if kind == "doses" else most
        self.levers.append(Lever(name, name if most == 1 else f"({name} / {most:g})", 0.0, full))

    def _control(self, kind: str, group: str = "") -> str:
        return kind + group if kind + group in self.model.controls else kind

    def _serve(self, control: str, rate: str) -> str:
        [lever] = [lever for lever in self.levers if lever.name == control]
        lever.reach = f"{lever.reach} + {rate}" if lever.reach else rate
        return rate

    def _people(self, g: str) -> None:
        draft, states = self.draft, self.model.states
        if g:
            draft.parameter("N1", self.size * draft.uniform(0.2, 0.8))
            draft.parameter("N2", "N - N1")
        draft.parameter(f"I0{g}", self.seed * self.size * (draft.uniform(0.02, 0.2) if g else 1))
        states[f"S{g}"], states[f"I{g}"] = f"N{g} - I0{g}", f"I0{g}"
        if self.immunity == "no-immunity" or g:
            return
        if draft.feature("prior-immunity", 0.15):
            immune = draft.parameter("immune", draft.uniform(0.05, 0.6) * (1 - 1 / self.R0))
        elif draft.feature("chosen-coverage", 0.06):
            immune = draft.parameter("coverage", {"min": 0.0, "max": draft.uniform(0.2, 0.6)})
        else:
            return
        states["S"], states["R"] = f"(1 - {immune}) * (N - I0)", f"{immune} * (N - I0)"

    def _progression(self, g: str) -> None:
        draft = self.draft
        S, E, A, I, Q, H, R = (letter + g for letter in "SEAIQHR")
        recovered = S if self.immunity == "no-immunity" else R
        source, onset = S, f"force{g} * {S}"
        if draft.has("latent"):
            draft.flow(S, E, onset)
            source, onset = E, f"{self._rate('sigma', 0.6, 3)} * {E}"
        if draft.has("asymptomatic"):
            draft.flow(source, A, f"{draft.parameter('silent', draft.uniform(0.15, 0.6))} * {onset}")
            draft.flow(A, recovered, f"{self._rate('gamma_A', 0.8, 1.6)} * {A}")
            onset = f"(1 - silent) * {onset}"
        draft.flow(source, I, onset)
        draft.flow(I, recovered, f"gamma * {I}")
        if draft.has("treatment"):
            control, treated = self._control("treatment", g), I
            if draft.feature("saturating-care", 0.3):
                treated = (
                    f"{I} / (1 + {I} / {draft.parameter('clinics', self.size * draft.spread(0.01, 0.1))})"
                )
            draft.flow(
                I, recovered, self._serve(control, f"{self._rate('tau', 0.3, 3)} * {control} * {treated}")
            )
        if draft.has("testing"):
            draft.flow(I, Q, self._serve("testing", f"{self._rate('detection', 0.4, 3)} * testing * {I}"))
            draft.flow(Q, recovered, f"gamma * {Q}")
        if draft.has("hospital"):
            draft.flow(I, H, f"{self._rate(f'admission{g}', 0.005, 0.15)} * {I}")
            draft.flow(H, recovered, f"{self._rate('discharge', 0.3, 1.2)} * {H}")
        if draft.has("deaths") and draft.has("hospital"):
            draft.flow(H, "D", f"{self._rate('fatality', 0.02, 0.3)} * {H}")
        elif draft.has("deaths"):
            draft.flow(I, "D", f"{self._rate(f'fatality{g}', 0.001, 0.1)} * {I}")
        if self.immunity == "waning":
            draft.flow(R, S, f"{self._rate('omega', 0.01, 0.2)} * {R}")

    def _vaccination(self, g: str) -> None:
        draft, S, V = self.draft, f"S{g}", f"V{g}"
        if draft.has("vaccination"):
            control = self._control("vaccination", g)
            draft.flow(S, V, self._serve(control, f"{control} * {S}"))
        elif draft.has("doses"):
            control = self._control("doses", g)
            draft.flow(S, V, self._serve(control, control))
            self.model.drained.append(S)
        else:
            return
        if draft.feature("leaky-vaccine", 0.3):
            leak = draft.parameter("leak", draft.uniform(0.05, 0.4))
            draft.flow(V, ("E" if draft.has("latent") else "I") + g, f"{leak} * force{g} * {V}")
        if self.immunity != "immunity":
            draft.flow(V, S, f"{self._rate('omega_V', 0.01, 0.1)} * {V}")

    def _transmission(self) -> None:
        draft, outputs = self.draft, self.model.outputs
        draft.parameter("beta", "R0 * gamma")
        living = draft.feature(
            "frequency-dependent", 0.5 if draft.has("births") or draft.has("deaths") else 0
        )
        for g in self.groups:
            infectious = f"I{g}"
            if draft.has("asymptomatic"):
                infectious = f"(I{g} + {draft.parameter('kappa', draft.uniform(0.3, 1))} * A{g})"
            people = " + ".join(letter + g for letter in PEOPLE if letter + g in self.model.states)
            outputs[f"prevalence{g}"] = f"{infectious} / ({people})" if living else f"{infectious} / N{g}"
        mean = "prevalence" if self.groups == [""] else "(prevalence1 + prevalence2) / 2"
        forcing = self._forcing()
        indirect = {"vectors": self._vectors, "water": self._water}.get(self.route, lambda _: "")(mean)
        saturating = self.route == "direct" and draft.feature("saturating-incidence", 0.15)
        imported = self._imports()
        for g, other in zip(self.groups, reversed(self.groups), strict=True):
            met = f"prevalence{g}"
            if g and self.route != "vectors":
                mixing = draft.parameter("mixing", draft.spread(0.01, 0.4))
                met = f"{draft.uniform(0.7, 1.3)} * ((1 - {mixing}) * {met} + {mixing} * prevalence{other})"
            if saturating:
                met += f" / (1 + {draft.parameter('caution', draft.spread(2, 50))} * prevalence{g})"
            met = {"direct": met, "vectors": indirect, "water": f"(0.4 * {met} + {indirect})"}[self.route]
            outputs[f"force{g}"] = " * ".join(["beta", *forcing, *self._protection(g), met]) + imported
        outputs["incidence"] = " + ".join(f"force{g} * S{g}" for g in self.groups)

    def _protection(self, g: str) -> list[str]:
        draft, factors = self.draft, []
        if draft.has("distancing"):
            factors.append(f"(1 - {self._control('distancing', g)})" + draft.pick(["", "", "", "^2"]))
        return factors + ["contacts"] * draft.has("contacts") + ["(1 - masks)"] * draft.has("masks")

    def _forcing(self) -> list[str]:
        """Factors of transmission that vary in time."""
        draft, factors = self.draft, []
        if draft.feature("seasons", 0.28):
            period = self.year
            if not 0.3 < self.horizon / period < 40:
                period = self.time(0.3, 1)
            elif self.year > 1 and self.horizon < 0.7 * self.year and draft.feature("weekly-cycle", 0.3):
                period = self.year // 52
            wave = f"cos(2 * pi * (t / {draft.parameter('period', period)} - {draft.uniform(0, 1)}))"
            factors.append(f"(1 + {draft.parameter('amplitude', draft.uniform(0.1, 0.5))} * {wave})")
            self.model.fastest = max(self.model.fastest, 6 / period)
        if draft.feature("variant", 0.14):
            factors.append(f"where(t < {self.event('t_variant', 0.15, 0.7)}, 1, {draft.uniform(1.2, 1.8)})")
        if draft.feature("holiday", 0.12):
            begin, end = self.event("t_close", 0.1, 0.35), self.event("t_open", 0.4, 0.6)
            factors.append(f"(1 - {draft.uniform(0.15, 0.5)} * (t >= {begin}) * (t < {end}))")
        if draft.feature("series", 0.1):
            count = draft.pick([3, 5, 8])
            times = [rounded(self.horizon * index / count) for index in range(count)]
            series = {"times": times, "values": [draft.uniform(0.6, 1.3) for _ in times]}
            factors.append(
                draft.parameter("mobility", series | ({"steps": True} if draft.chance(0.5) else {}))
            )
            self.model.events += map(str, times[1:])
        if draft.feature("chosen-day", 0.07):
            day = draft.parameter("t_break", {"min": 0.0, "max": self.time(0.5, 0.7)})
            end = f"{day} + {draft.parameter('break_length', self.time(0.08, 0.25))}"
            factors.append(f"(1 - {draft.uniform(0.3, 0.7)} * (t >= {day}) * (t < {end}))")
            self.model.events += [day, end]
        if draft.feature("gathering", 0.07):
            day, width = self.event("t_gathering", 0.1, 0.6), rounded(draft.spread(0.01, 0.5) / self.gamma, 2)
            height = rounded(draft.uniform(0.2, 1) / (self.R0 * self.gamma * width))
            factors.append(f"(1 + {height} * exp(-((t - {day}) / {width})^2))")
            self.model.events += [f"{day} + {widths * width}" for widths in (-5, -2, -1, 1, 2, 5)]
        return factors

    def _imports(self) -> str:
        if not self.draft.feature("imports", 0.15):
            return ""
        return f" + {self._rate('imported', 1e-6, 1e-3)}"

    def _vectors(self, prevalence: str) -> str:
        draft = self.draft
        draft.parameter("M", self.size * draft.spread(1, 10))
        death = self._rate("mu_v", 0.4, 1.5)
        if draft.has("spraying"):
            death = f"(mu_v + {self._rate('kill', 0.3, 2)} * spraying)"
        self.model.states["Sv"] = "M"
        stages = ["Sv", "Ev", "Iv"] if draft.chance(0.4) else ["Sv", "Iv"]
        births = "mu_v * M"
        if draft.feature("logistic-vectors", 0.3):
            births = f"mu_v * ({' + '.join(stages)}) * (3 - 2 * ({' + '.join(stages)}) / M)"
            self.model.fastest = max(self.model.fastest, 3 * self.model.parameters["mu_v"])
        draft.flow("", "Sv", births)
        draft.flow("Sv", stages[1], f"{self._rate('biting', 0.4, 2)} * {prevalence} * Sv")
        if "Ev" in stages:
            draft.flow("Ev", "Iv", f"{self._rate('sigma_v', 1, 2.5)} * Ev")
        for name in stages:
            draft.flow(name, "", f"{death} * {name}")
        return f"{1.5 if 'Ev' in stages else 1} * mu_v / biting * Iv / M"

    def _water(self, prevalence: str) -> str:
        """Pathogens have a unit of their own, far from that of people."""
        draft = self.draft
        draft.parameter("K", draft.spread(1, 1e9))
        shed = f"{self._rate('decay', 0.15, 2)} * K * {prevalence}"
        draft.flow("", "W", f"(1 - 0.9 * sanitation) * {shed}" if draft.has("sanitation") else shed)
        draft.flow("W", "", "decay * W")
        return draft.pick(["0.6 * W / K", f"0.6 * W / (K + {draft.spread(1, 30)} * W)"])

    def _demography(self) -> None:
        if not self.draft.has("births"):
            return
        mu = self._rate("mu", 0.01, 0.1) if self.draft.has("chronic") else self._rate("mu", 2e-4, 0.03)
        for g in self.groups:
            self.draft.flow("", f"S{g}", f"{mu} * N{g}")
            for name in (letter + g for letter in PEOPLE if letter + g in self.model.states):
                self.draft.flow(name, "", f"{mu} * {name}")
