"""Expressions over groups, worked out into one plain expression for each group."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language import limits
from ocp.problem.language.advice import for_index, for_name
from ocp.problem.language.expression import join_name, split_name
from ocp.problem.reading.document import describe
from ocp.runtime.deadline import keep_time
from ocp.tables.cells import INTERVAL

# Names of groupings. A square matrix runs over one twice, and its columns carry a prime: ("age", "age'").
Axes = tuple[str, ...]
Labels = tuple[str, ...]


@dataclass(frozen=True)
class Array:
    """One item for each combination of labels. A scalar has no axes and the one key `()`."""

    axes: Axes
    items: dict[Labels, Any]


def scalar(item: Any) -> Array:
    return Array((), {(): item})


class Groups:
    """The [groups] section: lists of labels, and bands that gather the labels of such a list."""

    def __init__(self, section: dict[str, Any]) -> None:
        self.declared = list(section)
        self._labels: dict[str, list[str]] = {}
        self._within: dict[tuple[str, str], dict[str, str]] = {}  # (fine, coarse) -> each fine label's place
        self._items = 0
        for name, entry in sorted(section.items(), key=lambda item: isinstance(item[1], dict)):
            with at(f"groups.{name}"):
                self._labels[name] = self._checked(list(entry) if isinstance(entry, dict) else entry)
                if isinstance(entry, dict):
                    self._add_bands(name, {band: self._checked(members) for band, members in entry.items()})

    def _checked(self, entry: Any) -> list[str]:
        if not isinstance(entry, list) or not entry or not all(type(each) in (str, int) for each in entry):
            raise InputError(f'found {describe(entry)}. Expected a list of labels, such as ["young", "old"].')
        labels: dict[str, None] = {}
        for label in (str(each).strip() for each in entry):
            marked = re.search(r"[\[\],]|->", label) and not re.fullmatch(INTERVAL, label)
            if not label or not label.isprintable() or marked:
                raise InputError(
                    f"{label!r} cannot be a label. Leave out arrows, and any brackets and commas "
                    "but those of a band such as [0,5)."
                )
            if label in labels or label in self.declared:
                raise InputError(f"{label!r} is used twice. Give each group a label of its own.")
            labels[label] = None
        return list(labels)

    def _add_bands(self, name: str, bands: dict[str, list[str]]) -> None:
        members = [member for band in bands.values() for member in band]
        lists = [other for other in self.declared if other != name and other in self._labels]
        parent = max(lists, key=lambda other: len(set(members) & set(self._labels[other])), default=None)
        if parent is None:
            raise InputError('bands gather the labels of a list, such as age = ["0-19", "20-64"]. Add one.')
        for label in (*members, *self._labels[parent]):
            if label not in self._labels[parent]:
                raise InputError(f"{label!r} is not in {parent}. {did_you_mean(label, self._labels[parent])}")
            if members.count(label) != 1:
                raise InputError(f"{label!r} is in {members.count(label)} bands. Put it in exactly one.")
        self._within[parent, name] = {member: band for band in bands for member in bands[band]}
        for band, labels in bands.items():  # each band is an axis too, so that I[old] is its part of I
            if band in self._labels:
                raise InputError(f"{band!r} is used twice. Give each band a label of its own.")
            self._labels[band] = labels
            self._within[band, parent] = {label: label for label in labels}
            self._within[band, name] = dict.fromkeys(labels, band)

    def labels(self, axis: str) -> list[str]:
        return self._labels[axis.rstrip("'")]

    def axes(self, written: Labels) -> Axes | None:
        """The axes that `[age, age]` declares, or None if the brackets hold labels."""
        if not all(name in self.declared for name in written):
            return None
        return tuple(name + "'" * written[:position].count(name) for position, name in enumerate(written))

    def build(self, axes: Axes, item: Callable[[dict[str, str]], Any]) -> Array:
        """An array whose items come from each place, given as a label for every axis."""
        places = product(*map(self.labels, axes))
        return self._filled(axes, (item(dict(zip(axes, labels, strict=True))) for labels in places))

    def _filled(self, axes: Axes, items: Iterable[Any]) -> Array:
        """With items in the order of the labels, of which the last changes fastest."""
        keep_time()
        self._items += math.prod(len(self.labels(axis)) for axis in axes)
        if self._items > limits.TERMS:
            raise InputError(f"with its groups written out, the problem has over {limits.TERMS:,} terms.")
        return Array(axes, dict(zip(product(*map(self.labels, axes)), items, strict=True)))

    def pick(self, array: Array, place: dict[str, str]) -> Any:
        """The item for a place, which may lie in finer groups than the array's."""
        return array.items[tuple([place.get(axis) or self._coarser(place, axis) for axis in array.axes])]

    def _coarser(self, place: dict[str, str], axis: str) -> str:
        for fine, found in place.items():
            if (fine, axis) in self._within:
                return self._within[fine, axis][found]
        name = axis.rstrip("'")
        raise InputError(
            f"this has a value for each {name}, where one value is needed. "
            f"Use sum(), pick one as in x[{self.labels(axis)[0]}], or put [{name}] after the name."
        )

    def spread(self, array: Array, axes: Axes) -> Array:
        """`array` repeated over `axes`, which must cover its own."""
        return array if array.axes == axes else self.build(axes, lambda place: self.pick(array, place))

    def common_axes(self, arrays: Iterable[Array]) -> Axes:
        axes = dict.fromkeys(axis for array in arrays for axis in array.axes)
        return tuple(axis for axis in axes if not any((other, axis) in self._within for other in axes))

    def name(self, base: str, axes: Axes, labels: Labels = ()) -> Array:
        """The flat names behind `S`, or behind a part of it such as `S[adults]` or `C[adults, age]`."""
        is_group = any(
            label in self._labels or label in self.labels(axis) for label in labels[:1] for axis in axes
        )
        if labels and not is_group and (remedy := for_index(base, labels[0])):
            raise InputError(f"found {join_name(base, labels)}. {remedy}")
        if labels and len(labels) != len(axes):
            held = "runs over " + ", ".join(axis.rstrip("'") for axis in axes) if axes else "is not per group"
            raise InputError(f"found {join_name(base, labels)}, but '{base}' {held}.")
        fixed: dict[str, str] = {}
        free: dict[str, str] = {}
        for axis, label in zip(axes, labels or axes, strict=True):
            if label in self.labels(axis):
                fixed[axis] = label
            elif label.rstrip("'") == axis.rstrip("'") or (label, axis.rstrip("'")) in self._within:
                kept = label.rstrip("'")
                free[axis] = kept + "'" * sum(other.rstrip("'") == kept for other in free.values())
            else:
                raise InputError(f"'{base}' has no group {label!r}. {did_you_mean(label, self.labels(axis))}")

        # The labels that each axis takes, for those of the part's own.
        taken = [
            [fixed[axis]]
            if axis in fixed
            else [self._lifted(each, free[axis], axis) for each in self.labels(free[axis])]
            for axis in axes
        ]
        return self._filled(tuple(free.values()), (Name(join_name(base, each)) for each in product(*taken)))

    def _lifted(self, label: str, fine: str, axis: str) -> str:
        return self._within.get((fine.rstrip("'"), axis.rstrip("'")), {}).get(label, label)

    def expand(self, node: Node, shapes: dict[str, Axes]) -> Array:
        """`shapes` has the axes of every name that `node` may use."""
        if isinstance(node, Number):
            return scalar(node)
        if isinstance(node, Name):
            base, labels = split_name(node.name)
            if base in self.declared and base not in shapes:
                raise InputError(f"'{base}' is in [groups]. For 0, 1, 2, ... write index({base}).")
            if base not in shapes:
                raise InputError(f"unknown name '{base}'. {for_name(base, shapes.keys() - {'t'})}")
            return self.name(base, shapes[base], labels)
        if node.function == "index":
            axis = self._axis(node.arguments[0])
            return self.build((axis,), lambda place: Number(float(self.labels(axis).index(place[axis]))))
        if node.function == "sum":
            array = self.expand(node.arguments[0], shapes)
            return self._reduce("+", array, tuple(map(self._axis, node.arguments[1:])) or array.axes)
        arrays = [self.expand(argument, shapes) for argument in node.arguments]
        if node.function == "@":
            return self._matrix_product(*arrays)
        if node.function in ("min", "max") and len(arrays) == 1:
            return self._reduce(node.function, arrays[0], arrays[0].axes)
        return self._apply(node.function, arrays)

    def _axis(self, node: Node) -> str:
        name = node.name if isinstance(node, Name) else ""
        if name not in self.declared:
            raise InputError(f"expected a name from [groups]. {did_you_mean(name, self.declared)}")
        return name

    def _apply(self, function: str, arrays: list[Array]) -> Array:
        return self.build(
            self.common_axes(arrays),
            lambda place: Call(function, tuple(self.pick(each, place) for each in arrays)),
        )

    def _reduce(self, function: str, array: Array, over: Axes) -> Array:
        if not over or not set(over) <= set(array.axes):
            name, group = "sum" if function == "+" else function, over[0] if over else "group"
            raise InputError(
                f"{name}() works across groups, but its argument is not per {group}. "
                "Over time, use integral() or peak()."
            )

        def combined(place: dict[str, str]) -> Node:
            terms = tuple(self.build(over, lambda rest: self.pick(array, place | rest)).items.values())
            return Call(function, terms) if len(terms) > 1 else terms[0]

        result = self.build(tuple(axis for axis in array.axes if axis not in over), combined)
        # With the rows summed away, the columns need no prime.
        axes = tuple(axis if axis.rstrip("'") in result.axes else axis.rstrip("'") for axis in result.axes)
        return Array(axes, result.items)

    def _matrix_product(self, left: Array, right: Array) -> Array:
        inner = left.axes[-1].rstrip("'") if left.axes else ""
        if len(right.axes) == 1 and (inner, right.axes[0]) in self._within:
            right = self.spread(right, (inner,))
        if inner not in right.axes:
            raise InputError("@ needs the same groups on both sides, as in C @ I. Use * for a plain product.")
        summed = f"{inner}'''"
        left = Array((*left.axes[:-1], summed), left.items)
        right = Array(tuple(summed if axis == inner else axis for axis in right.axes), right.items)
        return self._reduce("+", self._apply("*", [left, right]), (summed,))
