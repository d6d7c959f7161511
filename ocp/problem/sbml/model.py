"""From libsbml's objects to a ReactionNetwork."""

import math
import re
from collections import Counter, defaultdict
from typing import Any

import libsbml

from ocp.errors import InputError, at
from ocp.problem.definition import Call, Flow, Name, Node, Number
from ocp.problem.sbml.formulas import ONE, TIME, ZERO, Formulas, joined
from ocp.problem.sbml.network import Event, ReactionNetwork
from ocp.tables.calendar import TimeUnit

# Files often declare these and change no equation by them. What does is refused where it stands.
_HARMLESS = ("comp", "distrib", "l3v2extendedmath")


def read_network(text: str) -> ReactionNetwork:
    # The text is decoded already, so its declared encoding no longer holds.
    document = libsbml.readSBMLFromString(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
    for error in map(document.getError, range(document.getNumErrors())):
        in_math = error.getCategory() == libsbml.LIBSBML_CAT_MATHML_CONSISTENCY
        if error.isFatal() or (error.isError() and (error.isXML() or in_math)):
            raise InputError(
                f"this is not valid SBML: {error.getShortMessage()}, near line {error.getLine()}."
            )
    if document.getModel() is None:
        raise InputError("there is no SBML model in this file. Expected <sbml> with a <model> inside.")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        package = plugin.getPackageName()
        if package == "comp" and document.getModel().getPlugin(package).getNumSubmodels():
            raise InputError("it is composed of submodels (the package 'comp'). Export it flattened.")
        if package not in _HARMLESS and document.getLevel() > 2 and document.getPackageRequired(package):
            raise InputError(
                f"it uses the SBML package {package!r}, which is not read. Export it as core SBML."
            )
    return _Reader(document.getModel()).network


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.formula = model, Formulas(model)
        self.network = ReactionNetwork(model.getName() or model.getId(), _time_unit(model))
        self.read_symbols()
        self.read_rules()
        self.read_events()
        laws = [law for each in model.getListOfReactions() if (law := each.getKineticLaw())]
        self.local_names = Counter(each.getId() for law in laws for each in _parameters(law))
        for reaction in model.getListOfReactions():
            with at(f"reaction {_label(reaction)!r}"):
                self.read_reaction(reaction)
        self.check_compartments()
        if model.getNumConstraints():
            self.network.notes.append("The SBML constraints were left out; they do not change the equations.")

    def declare(self, symbol: str, label: str, value: float | None) -> None:
        self.network.labels[symbol] = label
        if value is not None and math.isfinite(value):
            self.network.starts[symbol] = Number(value)

    def read_symbols(self) -> None:
        for each in self.model.getListOfCompartments():
            self.declare(each.getId(), each.getName(), each.getSize() if each.isSetSize() else 1.0)
        for each in self.model.getListOfParameters():
            self.declare(each.getId(), each.getName(), each.getValue() if each.isSetValue() else None)
        for each in self.model.getListOfSpecies():
            symbol, size = each.getId(), Name(each.getCompartment())
            self.declare(symbol, each.getName(), None)
            self.network.species.append(symbol)
            # In formulas a species stands for its concentration, unless it has only substance units.
            if each.isSetInitialAmount():
                self.network.starts[symbol] = Call("/", (Number(each.getInitialAmount()), self.volume(each)))
            elif each.isSetInitialConcentration():
                factor = size if self.volume(each) == ONE else ONE
                self.network.starts[symbol] = joined("*", [Number(each.getInitialConcentration()), factor])

    def volume(self, species: Any) -> Node:
        """What a species' amount is divided by to give its symbol's value."""
        home = self.model.getCompartment(species.getCompartment())
        if home is None:
            raise InputError(f"species {_label(species)!r}: its compartment is not defined.")
        counted = species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0
        return ONE if counted else Name(home.getId())

    def read_rules(self) -> None:
        for each in self.model.getListOfInitialAssignments():
            with at(f"the initial assignment to {each.getSymbol()!r}"):
                self.network.starts[each.getSymbol()] = self.formula(each.getMath())
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic():
                raise InputError(
                    f"the algebraic rule 0 = {libsbml.formulaToL3String(rule.getMath())} "
                    "cannot be expressed. Solve it for one variable, as an assignment rule."
                )
            with at(f"the rule for {rule.getVariable()!r}"):
                table = self.network.rates if rule.isRate() else self.network.rules
                table[rule.getVariable()] = self.formula(rule.getMath())

    def read_events(self) -> None:
        for position, event in enumerate(self.model.getListOfEvents(), 1):
            name, trigger = _label(event) or f"number {position}", event.getTrigger()
            if trigger is None:
                continue
            with at(f"event {name!r}"):
                changes = event.getListOfEventAssignments()
                found = Event(
                    name,
                    self.formula(trigger.getMath()),
                    {each.getVariable(): self.formula(each.getMath()) for each in changes},
                    self.formula(event.getDelay().getMath()) if event.isSetDelay() else ZERO,
                    self.formula(event.getPriority().getMath()) if event.isSetPriority() else ZERO,
                    fires_at_start=not trigger.getInitialValue(),
                    persistent=trigger.getPersistent(),
                    values_from_trigger=event.getUseValuesFromTriggerTime(),
                )
            self.network.events.append(found)

    def read_reaction(self, reaction: Any) -> None:
        if reaction.isSetFast() and reaction.getFast():
            raise InputError("a fast reaction cannot be expressed. Give it a large rate instead.")
        if (law := reaction.getKineticLaw()) is None:
            raise InputError("it has no kinetic law. Give it a rate.")
        local: dict[str, Node] = {}
        for each in _parameters(law):
            symbol = each.getId()
            # COPASI calls every rate of mass action k1, which says nothing without its reaction.
            if self.local_names[symbol] > 1 or symbol in self.network.labels or symbol in ("k1", "k2", "v"):
                symbol = f"{symbol}_{reaction.getId()}"
            while symbol in self.network.labels:
                symbol += "_"
            self.declare(symbol, each.getName(), each.getValue() if each.isSetValue() else None)
            local[each.getId()] = Name(symbol)
        rate = self.formula(law.getMath(), local)
        self.network.aliases[reaction.getId()] = rate
        losses, gains = self.changes(reaction, rate)
        for source, loss in losses:
            gain = next((gain for gain in gains if gain[1] == loss), None)
            gains = [each for each in gains if each is not gain]
            self.network.flows.append(Flow(source, gain[0] if gain else None, loss))
        self.network.flows += [Flow(None, target, gain) for target, gain in gains]

    def changes(self, reaction: Any, rate: Node) -> tuple[list[tuple[str, Node]], list[tuple[str, Node]]]:
        """What each species loses, and what each gains. S + I -> 2 I takes one from S and gives one to I."""
        net: dict[tuple[str, Node], float] = defaultdict(float)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for each in references:
                count = self.stoichiometry(each)
                factor, number = (ONE, count.value) if isinstance(count, Number) else (count, 1.0)
                net[each.getSpecies(), factor] += sign * number
        losses: list[tuple[str, Node]] = []
        gains: list[tuple[str, Node]] = []
        for (symbol, factor), number in net.items():
            if (species := self.model.getSpecies(symbol)) is None:
                raise InputError(f"its species {symbol!r} is not defined.")
            if number and not (species.getBoundaryCondition() or species.getConstant()):
                conversion = species.getConversionFactor() or self.model.getConversionFactor()
                amount = joined(
                    "*", [Number(abs(number)), factor, Name(conversion) if conversion else ONE, rate]
                )
                (gains if number > 0 else losses).append((symbol, _divided(amount, self.volume(species))))
        return losses, gains

    def stoichiometry(self, reference: Any) -> Node:
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath().getMath())
        symbol, network = reference.getId(), self.network
        number = 1.0 if math.isnan(reference.getStoichiometry()) else reference.getStoichiometry()
        by_events = (event.assignments for event in network.events)
        if any(symbol in table for table in (network.starts, network.rules, network.rates, *by_events)):
            network.labels[symbol] = ""
            network.starts.setdefault(symbol, Number(number))
            return Name(symbol)
        if symbol:
            network.aliases[symbol] = Number(number)
        return Number(number)

    def check_compartments(self) -> None:
        network = self.network
        changing = network.moving | {symbol for event in network.events for symbol in event.assignments}
        for species in self.model.getListOfSpecies():
            diluted = species.getId() not in network.rules and species.getId() not in network.rates
            if diluted and network.reached([self.volume(species)]) & {*changing, TIME.name}:
                raise InputError(
                    f"compartment {species.getCompartment()!r} changes its size, which cannot be expressed "
                    f"for the concentration of {species.getId()!r}. Give that species only substance units."
                )
        for each in self.model.getListOfCompartments():  # a size of 1 only clutters the rates
            if network.starts.get(each.getId()) == ONE and each.getId() not in {*changing, *network.rules}:
                network.aliases[each.getId()] = ONE


def _parameters(law: Any) -> list[Any]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _label(element: Any) -> str:
    return element.getId() or element.getName()


def _divided(amount: Node, volume: Node) -> Node:
    factors = list(amount.arguments) if isinstance(amount, Call) and amount.function == "*" else [amount]
    if volume in factors:
        factors.remove(volume)
        return joined("*", factors)
    return amount if volume == ONE else Call("/", (amount, volume))


def _time_unit(model: Any) -> TimeUnit | None:
    """Not the second, which is SBML's default and so says nothing."""
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return None
    seconds = definition.getUnit(0).getMultiplier() * 10.0 ** definition.getUnit(0).getScale()
    days = seconds * TimeUnit.SECOND.days
    return next((unit for unit in list(TimeUnit)[1:] if math.isclose(unit.days, days, rel_tol=0.02)), None)
