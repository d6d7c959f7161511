"""Writing out a problem with groups as one without: `S` becomes `S[children]`, `S[adults]` and so on."""

from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.language.advice import for_state
from ocp.problem.language.expression import join_name, names_in, split_name
from ocp.problem.reading import entries
from ocp.problem.reading.arrays import Array, Axes, Groups, scalar
from ocp.problem.reading.document import Document, is_bounds
from ocp.problem.reading.uncertain import NUMBER_KEYS, is_noise_key

_NAMED = ("parameters", "states", "controls", "outputs")


def write_out_groups(document: Document) -> Document:
    return _Writer(document).flat() if document.get("groups") else document


class _Writer:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.groups = Groups(document["groups"])
        self.shapes: dict[str, Axes] = {"t": ()}
        self.own = {split_name(key)[0] for section in _NAMED for key in document.get(section, {})}
        # By section and name, the expressions that had to be written out to find their shapes.
        self.expanded: dict[tuple[str, str], Array] = {}

    def flat(self) -> Document:
        self.find_shapes()
        flat = {section: table for section, table in self.document.items() if section != "groups"}
        for section in (*_NAMED, "derivatives", "past"):
            flat[section] = self.by_name(section, self.document.get(section, {}))
        for section in ("minimize", "maximize"):
            flat[section] = {
                name: self.single(f"{section}.{name}", term) for name, term in flat.get(section, {}).items()
            }
        flat["flows"], flat["constraints"] = self.flows(), self.constraints()
        flat["uncertain"], flat["observations"] = self.priors(), self.observations()
        flat["strategies"] = {
            name: self.strategy(name, each) for name, each in flat.get("strategies", {}).items()
        }
        if "end" in flat.get("time", {}):
            flat["time"] = flat["time"] | {"end": self.single("time.end", flat["time"]["end"])}
        return flat

    def find_shapes(self) -> None:
        """A name has the groups in its key; a parameter or an output may take those of its expression."""
        implied: dict[str, dict[str, Any]] = {"parameters": {}, "outputs": {}}
        for section in _NAMED:
            for key, value in self.document.get(section, {}).items():
                base, labels = split_name(key)
                axes = self.groups.axes(labels)
                if axes is None:
                    continue
                with at(f"{section}.{key}"):
                    entries.check_name(base)
                    if base in self.shapes:
                        raise InputError(f"'{base}' is already defined. Rename one of the two.")
                    self.shapes[base] = axes
                    if not axes and section in implied and isinstance(value, str):
                        implied[section][base] = entries.expression(value, self.own)
        for section, nodes in implied.items():
            uses = {name: [split_name(used)[0] for used in names_in(node)] for name, node in nodes.items()}
            for name in entries.dependency_order(section, uses):
                with at(f"{section}.{name}"):
                    self.expanded[section, name] = self.groups.expand(nodes[name], self.shapes)
                self.shapes[name] = self.expanded[section, name].axes

    def values(self, value: Any, axes: Axes) -> Array:
        """One entry for each place: from an expression, from bounds, or from a list or a table by label."""
        if is_bounds(value):
            sides = {side: self.values(limit, axes) for side, limit in value.items()}
            return self.groups.build(
                axes, lambda place: {side: self.groups.pick(array, place) for side, array in sides.items()}
            )
        if axes and isinstance(value, list | dict) and not entries.is_series(value):
            rows = self.by_label(value, axes[0])
            # A row is a list in its own right, so an expression for it knows nothing of primes.
            row_axes = self.groups.axes(tuple(axis.rstrip("'") for axis in axes[1:])) or ()
            parts = {label: self.values(rows[label], row_axes).items for label in self.groups.labels(axes[0])}
            return Array(
                axes, {(label, *rest): item for label, part in parts.items() for rest, item in part.items()}
            )
        array = (
            self.groups.expand(entries.expression(value, self.own), self.shapes)
            if isinstance(value, str)
            else scalar(value)
        )
        return self.groups.spread(array, axes)

    def by_label(self, value: list[Any] | dict[str, Any], axis: str) -> dict[str, Any]:
        labels = self.groups.labels(axis)
        if isinstance(value, list):
            if len(value) != len(labels):
                raise InputError(f"found a list of {len(value)}. Expected {len(labels)}, one for each group.")
            return dict(zip(labels, value, strict=True))
        for label in (*value, *labels):
            if label not in labels:
                raise InputError(f"there is no group {label!r}. {did_you_mean(label, labels)}")
            if label not in value:
                raise InputError(f"the group {label!r} has no value. Give one for each group.")
        return value

    def single(self, place: str, value: Any) -> Any:
        with at(place):
            return self.values(value, ()).items[()]

    def names(self, key: str) -> Array:
        base, labels = split_name(key)
        if base not in self.shapes:
            advice = for_state(key, self.shapes)
            if labels:
                nearest = did_you_mean(labels[0], self.groups.declared)
                advice = f"To define it, put a name from [groups] in the brackets. {nearest}"
            raise InputError(f"'{base}' is not defined. {advice}")
        return self.groups.name(base, self.shapes[base], labels)

    def by_name(self, section: str, table: dict[str, Any]) -> dict[str, Any]:
        """An entry for some groups, such as `S[adults]`, overrides the entry for all."""
        flat: dict[str, Any] = {}
        for key in sorted(table, key=lambda key: self.groups.axes(split_name(key)[1]) is None):
            with at(f"{section}.{key}"):
                names = self.names(key)
                known = self.expanded.get((section, key))
                values = (
                    self.groups.spread(known, names.axes) if known else self.values(table[key], names.axes)
                )
            flat |= {name.name: values.items[labels] for labels, name in names.items.items()}
        return flat

    def flows(self) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, rate in self.document.get("flows", {}).items():
            with at(f"flows.{key!r}"):
                ends = [self.names(end) if end else scalar(None) for end in entries.flow_ends(key)]
                axes = self.groups.common_axes(ends)
                sources, targets = (self.groups.spread(end, axes).items for end in ends)
                for labels, each in self.values(rate, axes).items.items():
                    name = " -> ".join(end.name if end else "" for end in (sources[labels], targets[labels]))
                    if name in flat:
                        raise InputError(
                            f"the flow {name!r} is given twice. Write it once, with the sum of both rates."
                        )
                    flat[name] = each
        return flat

    def constraints(self) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, text in self.document.get("constraints", {}).items():
            with at(f"constraints.{key}"):
                array = self.groups.expand(entries.expression(text, self.own), self.shapes)
            name = split_name(key)[0] if array.axes else key
            flat |= {join_name(name, labels): node for labels, node in array.items.items()}
        return flat

    def by_key(self, table: Any, keys: tuple[str, ...], axes: Axes) -> Array:
        """`table` for each place, with that place's share of each of these keys."""
        if not isinstance(table, dict):
            return self.groups.spread(scalar(table), axes)  # validation says what is wrong with it
        shares = {}
        for key in filter(table.__contains__, keys):
            with at(key):
                shares[key] = self.values(table[key], axes)
        return self.groups.build(
            axes, lambda place: table | {key: self.groups.pick(share, place) for key, share in shares.items()}
        )

    def priors(self) -> dict[str, Any]:
        """Each group has an unknown of its own. A prior for some groups overrides the prior for all."""
        table = self.document.get("uncertain", {})
        flat = {key: prior for key, prior in table.items() if is_noise_key(key)}
        others = [key for key in table if key not in flat]
        for key in sorted(others, key=lambda key: self.groups.axes(split_name(key)[1]) is None):
            with at(f"uncertain.{key}"):
                names = self.names(key)
                priors = self.by_key(table[key], NUMBER_KEYS, names.axes)
            flat |= {name.name: priors.items[labels] for labels, name in names.items.items()}
        return flat

    def observations(self) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, table in self.document.get("observations", {}).items():
            base, written = split_name(key)
            axes = self.groups.axes(written) or ()
            with at(f"observations.{key}"):
                shares = self.by_key(table, ("value", "count", "period", "sd", "dispersion"), axes)
            for labels, share in shares.items.items():
                if axes and isinstance(share, dict) and "data" in share:
                    share = share | {"data": share["data"].get(labels[0], {})}
                flat[join_name(base, labels) if axes else key] = share
        return flat

    def strategy(self, name: str, table: Any) -> Any:
        if not isinstance(table, dict):
            return table  # validation says what is wrong with it
        flat = dict(table)
        if "when" in table:
            flat["when"] = self.single(f"strategies.{name}.when", table["when"])
        if isinstance(guess := table.get("guess"), dict):
            place = f"strategies.{name}.guess"
            flat["guess"] = self.by_name(place, {key: value for key, value in guess.items() if key != "end"})
            if "end" in guess:
                flat["guess"]["end"] = self.single(f"{place}.end", guess["end"])
        return flat
