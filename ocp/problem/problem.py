"""The public Problem: a validated, immutable problem."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

from ocp.errors import InputError, did_you_mean
from ocp.problem.data import inline_data
from ocp.problem.definition import Bounds, Definition
from ocp.problem.document import SOLVE_KEYS, Document, at, check_shape, merge, plain
from ocp.problem.expression import join_name, split_name
from ocp.problem.groups import write_out_groups
from ocp.problem.validation import validate


class Problem:
    """An optimal control problem. The keyword arguments are the keys of a problem file.

    They are `title`, and the tables `groups`, `parameters`, `states`, `controls`, `flows`, `derivatives`,
    `outputs`, `minimize` or `maximize`, `constraints`, `time`, `strategies`, `solve` and `scenarios`.
    """

    __slots__ = ("_definition", "_document")
    _definition: Definition
    _document: Document

    def __init__(self, **keys: str | Mapping[str, Any] | None) -> None:
        with at("Problem"):
            document = plain(keys)
        self._build(document, "Problem", Path())

    def _build(self, document: Document, source: str, folder: Path) -> None:
        with at(source):
            check_shape(document)
            document = inline_data(document, folder)
            object.__setattr__(self, "_document", document)
            object.__setattr__(self, "_definition", validate(write_out_groups(document), source))

    @classmethod
    def _from_document(cls, document: Document, source: str, folder: Path = Path()) -> Problem:
        """Messages cite `source`, and data files are looked for in `folder`."""
        problem = cls.__new__(cls)
        problem._build(document, source, folder)
        return problem

    @property
    def title(self) -> str:
        return self._definition.title

    def set(self, /, **values: Any) -> Problem:
        """A copy with other values for parameters or controls.

        A number or an expression fixes a parameter, or prescribes a control. `{"min": 0, "max": 1}` leaves
        either to the optimiser.
        """
        changes: Document = {}
        for written, value in values.items():
            section, name = self._settable(written)
            if value is None or isinstance(value, bool):
                raise InputError(
                    f"{self._definition.source}: {section}.{name}: found {value}. "
                    "Expected a number, or an expression in quotes."
                )
            changes.setdefault(section, {})[name] = value
        return self._override(changes)

    def _settable(self, name: str) -> tuple[str, str]:
        """The section and the spelling of a name given to `set`."""
        # Python folds look-alike letters in keyword arguments, such as the micro sign into mu.
        base, labels = split_name(name)
        known = {
            split_name(key)[0]: section
            for section in ("parameters", "controls", "states")
            for key in self._document.get(section, {})
        }
        alike = (key for key in known if normalize("NFKC", key) == normalize("NFKC", base))
        base = base if base in known else next(alike, base)
        if known.get(base) in ("parameters", "controls"):
            return known[base], join_name(base, labels)
        advice = did_you_mean(base, [key for key, section in known.items() if section != "states"])
        if base in known:
            advice = "To vary a state's initial value, write it as a parameter."
        raise InputError(f"{self._definition.source}: '{name}' is not a parameter or a control. {advice}")

    def _override(self, changes: Mapping[str, Any]) -> Problem:
        """A copy with `changes` merged as a scenario's are: `False` removes an entry or a section."""
        source = self._definition.source
        with at(source):
            document = merge(self._document, plain(changes))
        return self._from_document(document, source)

    def _with_options(self, options: Mapping[str, Any]) -> Problem:
        """A copy whose [solve] table holds exactly those of these options that belong there."""
        table = {key: options[key] for key in SOLVE_KEYS if key in options}
        if table == self._document.get("solve", {}):
            return self
        document = {key: value for key, value in self._document.items() if key != "solve"}
        return self._from_document(document | ({"solve": table} if table else {}), self._definition.source)

    def to_toml(self) -> str:
        """A problem file that gives this problem, with its overrides applied and its data inline."""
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
            "states": definition.states,
            "optimises": [*free, *definition.chosen, *["end time"] * isinstance(definition.end, Bounds)],
            "maximises" if definition.maximize else "minimises": definition.costs,
            "subject to": definition.constraints,
        }
        listed = [
            f"{label} {', '.join(dict.fromkeys(split_name(name)[0] for name in names))}"
            for label, names in parts.items()
            if names
        ]
        return f"<Problem {definition.title or definition.source!r}: {'; '.join(listed)}>"


def definition_of(problem: Problem) -> Definition:
    """A function, not an attribute, so that the class shows users only what is public."""
    return problem._definition
