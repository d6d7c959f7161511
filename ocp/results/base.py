"""What results of every kind share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.formats import jsonable
from ocp.present.record import Columns, Record, Summary
from ocp.results.kinds import FORMAT
from ocp.results.saved import write_record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints.

        Examples
        --------
        >>> result = ocp.simulate(ocp.load("sir-immunity"), {"u": 0.5})
        >>> result.summary()["status"]
        'simulated'
        """
        return jsonable({"format": FORMAT, **self._entries()})

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, figures: bool = True) -> Path:
        """Write the summary, problem, tables and figures: all or nothing, and over no one else's files.

        A figure that cannot be drawn is left out, with a warning in the log.

        Parameters
        ----------
        folder
            A new or empty folder, or one that holds an earlier result of this kind, which is replaced.
        overwrite
            Replace a result of another kind too, or one that passed its checks where this did not.
        figures
            False leaves them out, which saves most of the time. `ocp.plot` and `ocp.report` need none.

        Examples
        --------
        >>> folder = result.save("out/result")
        """
        return write_record(folder, self._record(), overwrite, figures)

    def _entries(self) -> Summary:
        """Those of the summary, in its order."""
        return {key: getattr(self, key) for key in summary_keys(type(self))}

    def _record(self) -> Record:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from ocp.present.page import notebook_html

        return notebook_html(self._record())


def summary_keys(kind: type[Result]) -> list[str]:
    """The fields that go into a summary as they are, and are read back from it."""
    return [each.name for each in fields(kind) if each.name != "problem" and not each.name.startswith("_")]


def record_of(result: Result) -> Record:
    return result._record()


def frame(columns: Columns) -> pd.DataFrame:
    """A copy, which users may edit."""
    import pandas as pd

    return pd.DataFrame(columns, copy=True)
