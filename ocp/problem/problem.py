"""The public Problem: a validated, immutable problem.

What only the package needs of a Problem is in functions, so that the class shows users only what is public.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

from ocp.errors import InputError, at
from ocp.problem.definition import Bounds, Definition, Node, Series
from ocp.problem.language.advice import for_spelling, listing
from ocp.problem.language.arithmetic import evaluate, fixed_values
from ocp.problem.language.expression import join_name, names_in, split_name
from ocp.problem.language.printing import written
from ocp.problem.reading.data import check_dates, inline_data
from ocp.problem.reading.document import SOLVE_KEYS, Document, check_shape, merge, plain
from ocp.problem.reading.groups import write_out_groups
from ocp.problem.reading.initial import uses_initial, write_out_initial
from ocp.problem.reading.notes import slips
from ocp.problem.reading.observed import inline_observations
from ocp.problem.reading.validation import validate


class Problem:
    """An optimal control problem: validated, and immutable.

    Parameters
    ----------
    **keys
        The keys of a problem file: `title`, and the tables `groups`, `parameters`, `states`, `controls`,
        `flows`, `derivatives`, `outputs`, `minimize` or `maximize`, `constraints`, `time`, `strategies`,
        `uncertain`, `observations`, `past`, `solve` and `scenarios`.

    Examples
    --------
    >>> ocp.Problem(
    ...     title="SIR",
    ...     states={"S": 0.99, "I": 0.01},
    ...     controls={"u": {"min": 0, "max": 0.5}},
    ...     flows={"S -> I": "(1 - u) * 0.5 * S * I", "I ->": "0.25 * I"},
    ...     minimize={"effort": "integral(u^2)"},
    ...     constraints={"cap": "I <= 0.1"},
    ...     time={"end": 100},
    ... )
    <Problem 'SIR': states S, I; optimises u; minimises effort; subject to cap>
    """

    __slots__ = ("_definition", "_document", "_notes")
    _definition: Definition
    _document: Document
    _notes: tuple[str, ...]  # on how its files were read

    def __init__(self, **keys: str | Mapping[str, Any] | None) -> None:
        with at("Problem"):
            document = plain(keys)
        self._build(document, "Problem", Path())

    def _build(self, document: Document, source: str, folder: Path, notes: Iterable[str] = ()) -> None:
        with at(source):
            check_shape(document)
            data = inline_data(document, folder)
            data.document = inline_observations(data.document, folder)
            flat = write_out_groups(data.document)
            definition = validate(write_out_initial(flat) if uses_initial(document) else flat, source)
            unit_notes = check_dates(definition, data.dated)
        object.__setattr__(self, "_document", data.document)
        object.__setattr__(self, "_definition", definition)
        object.__setattr__(self, "_notes", (*notes, *data.notes, *unit_notes))

    @classmethod
    def _from_document(
        cls, document: Document, source: str, folder: Path = Path(), notes: Iterable[str] = ()
    ) -> Problem:
        """Pickles of format 1 call this by name, so it must stay."""
        problem = cls.__new__(cls)
        problem._build(document, source, folder, notes)
        return problem

    @property
    def title(self) -> str:
        """The problem's title, which is empty if it has none.

        Examples
        --------
        >>> ocp.load("sir-stochastic").title
        'Feedback control of a stochastic epidemic'
        """
        return self._definition.title

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's number or, if it has none before solving, its expression, bounds or series.

        Examples
        --------
        >>> ocp.load("siduhr").parameters["R0"]
        3.3
        """
        definition = self._definition
        found = {**definition.chosen, **definition.derived, **definition.series, **definition.signals}
        return definition.numbers | _shown(definition, found)

    @property
    def states(self) -> dict[str, Any]:
        """Each state's initial value, which is an expression if the optimiser has a say in it.

        Examples
        --------
        >>> ocp.load("sir-stochastic").set(N=100).states["S"]
        99.0
        """
        return _shown(self._definition, self._definition.states)

    @property
    def controls(self) -> dict[str, Any]:
        """Each control's bounds, or the number or expression that prescribes it.

        Examples
        --------
        >>> ocp.load("siduhr").controls["delta"]
        {'min': 0.0, 'max': 1.0}
        """
        definition, controls = self._definition, dict(self._definition.controls)
        for name, control in controls.items():
            if isinstance(control, Bounds):  # a bound that varies in time is held as a constraint
                low, high = (definition.constraints.get(f"{name}.{side}") for side in ("min", "max"))
                controls[name] = Bounds(
                    low.right if low else control.lower, high.right if high else control.upper
                )
        return _shown(definition, controls)

    def set(self, /, **values: Any) -> Problem:
        """A copy with other values for parameters, controls or the end time.

        Parameters
        ----------
        **values
            By name. A number or an expression fixes a parameter, or prescribes a control.
            `{"min": 0, "max": 1}` leaves either to the optimiser. `end` is the end time, unless the problem
            has a name `end` of its own.

        Examples
        --------
        >>> lockdown = ocp.load("siduhr").set(R0=3.0, delta="where(t < 60, 0.8, 0)")
        """
        changes: Document = {}
        for key, value in values.items():
            section, name = settable(self, key)
            if value is None or isinstance(value, bool):
                raise InputError(
                    f"{self._definition.source}: {section}.{name}: found {value}. "
                    "Expected a number, or an expression in quotes."
                )
            changes.setdefault(section, {})[name] = value
        return overridden(self, changes)

    def to_toml(self) -> str:
        """A problem file that gives this problem, with its overrides applied and its data inline.

        Examples
        --------
        >>> "R0 = 2.5" in ocp.load("siduhr").set(R0=2.5).to_toml()
        True
        """
        import tomli_w

        return tomli_w.dumps(self._document)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A Problem is immutable: problem.set({name}=...) returns a changed copy.")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_document, (self._document, self._definition.source)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._document == other._document

    def __hash__(self) -> int:
        return hash(frozenset(self._definition.states))

    def __repr__(self) -> str:
        definition = self._definition
        free = definition.optimised_controls
        parts = {
            "parameters": self._document.get("parameters", {}),
            "states": definition.states,
            "prescribes": [name for name in definition.controls if name not in free],
            "optimises": [
                *free,
                *definition.chosen,
                *(["end time"] if isinstance(definition.end, Bounds) else []),
            ],
            "maximises" if definition.maximize else "minimises": definition.costs,
            "subject to": definition.constraints,
        }
        listed = [
            f"{label} {', '.join(dict.fromkeys(split_name(name)[0] for name in names))}"
            for label, names in parts.items()
            if names
        ]
        return f"<Problem {definition.title or definition.source!r}: {'; '.join(listed)}>"


def _shown(definition: Definition, entries: Mapping[str, Node | Bounds | Series]) -> dict[str, Any]:
    """Entries in the forms that `set` takes."""
    values = {
        name: value for name, value in fixed_values(definition).items() if name not in definition.states
    }

    def shown(entry: Node | Bounds | Series) -> Any:
        if isinstance(entry, Series):
            return {"times": list(entry.times), "values": list(entry.values), "steps": entry.steps}
        if isinstance(entry, Bounds):
            return {side: shown(node) for side, node in (("min", entry.lower), ("max", entry.upper)) if node}
        return evaluate(entry, values) if values.keys() >= set(names_in(entry)) else written(entry)

    return {name: shown(entry) for name, entry in entries.items()}


def notes_on(problem: Problem) -> list[str]:
    """Sentences on how its files were read, and on what looks like a slip in it."""
    return [*problem._notes, *slips(problem._definition, problem._document)]


def definition_of(problem: Problem) -> Definition:
    """The validated, flat form that the numerical layers read."""
    return problem._definition


def document_of(problem: Problem) -> Document:
    """The problem as its file would hold it. It is shared, so it must not be changed."""
    return problem._document


def from_document(
    document: Document, source: str, folder: Path = Path(), notes: Iterable[str] = ()
) -> Problem:
    """Messages cite `source`, and data files are looked for in `folder`."""
    return Problem._from_document(document, source, folder, notes)


def settable(problem: Problem, name: str) -> tuple[str, str]:
    """The section and the spelling of a name given to `set`."""
    # Python folds look-alike letters in keyword arguments, such as the micro sign into mu.
    base, labels = split_name(name)
    known = {
        split_name(key)[0]: section
        for section in ("parameters", "controls", "states")
        for key in problem._document.get(section, {})
    }
    alike = (key for key in known if normalize("NFKC", key) == normalize("NFKC", base))
    base = base if base in known else next(alike, base)
    if known.get(base) in ("parameters", "controls"):
        return known[base], join_name(base, labels)
    if name == "end":
        return "time", name
    free = [key for key, section in known.items() if section != "states"]
    advice = for_spelling(base, free) or listing(["end", *free])
    if base in known:
        advice = "To vary a state's initial value, write it as a parameter."
    raise InputError(f"{problem._definition.source}: '{name}' is not a parameter or a control. {advice}")


def overridden(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """A copy with `changes` merged as a scenario's are: `False` removes an entry or a section."""
    source = problem._definition.source
    with at(source):
        document = merge(problem._document, plain(changes))
    return from_document(document, source, notes=problem._notes)


def with_options(problem: Problem, options: Mapping[str, Any]) -> Problem:
    """A copy whose [solve] table holds exactly those of these options that belong there."""
    table = {key: options[key] for key in SOLVE_KEYS if key in options}
    if table == problem._document.get("solve", {}):
        return problem
    document = {key: value for key, value in problem._document.items() if key != "solve"}
    document |= {"solve": table} if table else {}
    return from_document(document, problem._definition.source, notes=problem._notes)
