"""Reading a saved Ensemble or Feedback back."""

from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.problem.library import load
from ocp.results.columns import read_back
from ocp.results.ensemble import Ensemble
from ocp.results.feedback import Feedback


def read_stochastic(folder: Path, summary: dict[str, Any]) -> Ensemble | Feedback:
    """The result in a folder whose summary has the `method` of an Ensemble or of a Feedback."""
    problem = load(folder / "problem.toml")
    kind = Feedback if summary.get("method") == Feedback.method else Ensemble
    try:
        fields = {name: summary[name] for name in kind.__match_args__[1:-1]}
    except KeyError as error:
        raise InputError(
            f"{folder / 'summary.json'}: the key {error} is missing. Write the result again."
        ) from None
    if kind is Ensemble:
        tables = {name: read_back(folder / f"{name}.csv") for name in ("runs", "bands", "paths")}
        return Ensemble(problem, **fields, _tables=tables)
    columns = read_back(folder / "policy.csv")
    names = [*fields["compartments"], *fields["first_controls"]]
    whole = all(
        values.dtype.kind in "if" and len(values) == fields["grid"]["states"] and (values == values).all()
        for values in columns.values()
    )
    if list(columns)[:-2] != names or not whole:
        raise InputError(
            f"{folder / 'policy.csv'}: expected {fields['grid']['states']:,} rows of numbers under the "
            f"columns {', '.join(names)}, value, ended. Write the policy again with `ocp feedback`."
        )
    return Feedback(problem, **fields, _columns=columns)
