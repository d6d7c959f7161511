"""The check on `levels`: the only values that some controls may take."""

from collections.abc import Iterable, Mapping

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array

_ROUNDING = 1e-12  # a level computed as 3 * 0.1 may pass the bound 0.3 by this share of itself


def checked_levels(model: Model, levels: Mapping[str, Iterable[float]]) -> dict[str, Array]:
    """Each named control's levels: sorted, distinct and within its bounds."""
    names, checked = model.symbols.control_names, {}
    if not isinstance(levels, Mapping) or not levels:
        raise InputError(f"levels: found {levels!r}. Expected a list of values for each named control.")
    for name, given in levels.items():
        if name not in names:
            raise InputError(
                f"levels: {name!r} is not an optimised control. {did_you_mean(str(name), names)}"
            )
        index = names.index(name)
        lower, upper = model.controls.lower[index], model.controls.upper[index]
        several = isinstance(given, Iterable) and not isinstance(given, str)
        try:
            values = np.array(list(given) if several else [given], dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        clipped = values.clip(lower, upper)
        if not (values.size and np.isfinite(values).all() and np.allclose(clipped, values, _ROUNDING, 0)):
            raise InputError(
                f"levels: {name}: found {given!r}. Expected a list of numbers from {lower:g} to {upper:g}."
            )
        checked[name] = np.unique(clipped)
    return checked
