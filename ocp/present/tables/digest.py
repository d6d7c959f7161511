"""The tables of any result. Those of runs, feedback rules, fits and analyses are made here."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace

from ocp.formats import assigned, jsonable, listed, rounded
from ocp.present import words
from ocp.present.record import Form, Record
from ocp.present.tables import comparisons, solutions
from ocp.present.tables.solutions import lead, side_by_side, spread_table
from ocp.present.tables.table import Digest, Table
from ocp.simulation.statistics import distribution

_MOST_STATES = 24
_LONGEST_FLOW = 200  # characters


def digest_of(record: Record) -> Digest:
    digest = _DIGESTS[record.form](record)
    return replace(digest, tables=[table for table in digest.tables if table.rows])


def _ensemble(record: Record) -> Digest:
    summary, runs = record.summary, record.tables["runs"]
    columns = {"objective": "objective", **{f"  {name}": f"costs.{name}" for name in summary["costs"]}}
    columns |= {
        "end time": "end_time",
        **{f"outputs.{name}": f"outputs.{name}" for name in summary["outputs"]},
    }
    limits = [
        [name, words.standing(each, "runs"), each["mean_excess"] or None]
        for name, each in summary["constraints"].items()
    ]
    tables = [
        spread_table("Across the runs", {name: distribution(runs[key]) for name, key in columns.items()}),
        Table("Limits", ["", "", "mean excess in those"], limits),
    ]
    return Digest(
        lead(summary),
        tables,
        [f"Method: {summary['method']}, seed {summary['seed']}, {summary['seconds']:.2f} s"],
    )


def _feedback(record: Record) -> Digest:
    summary, thresholds = record.summary, record.tables.get("thresholds", {})
    counts, rows = summary["compartments"], list(zip(*thresholds.values(), strict=True))
    if len(counts) == 2 and rows:
        start = next(iter(counts.values()))
        nearest = min((row[0] for row in rows), key=lambda count: abs(count - start))
        rows = [row for row in rows if row[0] == nearest]
    tables = [
        side_by_side("Outcomes", record, {"Expected": summary}),
        Table(
            "The counts and the controls at the start",
            ["", ""],
            [*counts.items(), *summary["first_controls"].items()],
        ),
        Table("Thresholds near the start", list(thresholds), jsonable(rows)),
    ]
    return Digest(lead(summary), tables, [f"Method: {summary['method']}, {summary['seconds']:.2f} s"])


def _fit(record: Record) -> Digest:
    summary = record.summary

    def between(low: float | None, high: float | None) -> str:
        return " to ".join("open" if end is None else rounded(end, 4) for end in (low, high))

    def sampled(draws: Mapping[str, float] | None) -> list[float | str | None]:
        if not summary["posterior"]:
            return []
        return [draws["mean"], between(draws["q025"], draws["q975"])] if draws else [None, None]

    rows = [
        [name, each["value"], between(each["low"], each["high"]), *sampled(summary["posterior"].get(name))]
        for name, each in summary["estimates"].items()
    ]
    rows += [[name, each["value"], "(derived)", *sampled(each)] for name, each in summary["derived"].items()]
    header = ["", "Estimate", "95% profile interval"]
    if summary["posterior"]:
        header += ["Posterior mean", "95% of the draws"]
    is_open = any(None in (each["low"], each["high"]) for each in summary["estimates"].values())
    used = [
        [name, each["rows"], each["left_out"], each["gaps"]] for name, each in summary["observations"].items()
    ]
    tables = [
        Table(
            "Estimates", header, rows, "An interval is open where the data set no limit." if is_open else ""
        ),
        Table("Data", ["Observation", "Rows", "Left out", "Gaps"], used),
    ]
    if (value := summary["negative_log_likelihood"]) is None:
        return Digest(lead(summary), tables)
    return Digest(
        lead(summary), tables, [f"Negative log-likelihood: {value:,.5f}, {summary['seconds']:.2f} s"]
    )


def _analysis(record: Record) -> Digest:
    summary = record.summary
    if summary["R0"] is None:
        return Digest(" ".join(summary["notes"]), equations=summary["text"])
    filled = {name: value for name, value in summary["disease_free"].items() if value}
    state = assigned(filled, _MOST_STATES) or "all 0"
    if 0 < len(filled) < len(summary["disease_free"]):
        state += ", the rest 0"
    basis = {
        "R0": " = ".join(filter(None, [rounded(summary["R0"], 8), summary["formula"]])),
        "Infected": listed(summary["infected"], _MOST_STATES),
        "Disease-free state": state,
        "Controls": assigned(summary["controls"]),
    }
    flows = [
        [textwrap.shorten(flow, _LONGEST_FLOW, placeholder=" ...")] for flow in summary["new_infections"]
    ]
    elasticities = [
        (name, words.significant(each, 4)) for name, each in summary["elasticities"].items() if each
    ]
    note = "The percentage by which R0 rises when a parameter rises by 1%."
    tables = [
        Table("R0, and what it rests on", ["", ""], [row for row in basis.items() if row[1]]),
        Table("New infections", [""], flows),
        Table("Elasticities of R0", ["", ""], elasticities, note),
    ]
    return Digest(f"R0 = {rounded(summary['R0'], 8)}", tables, summary["notes"], summary["text"])


_DIGESTS: dict[Form, Callable[[Record], Digest]] = {
    Form.SOLUTION: solutions.solution_digest,
    Form.ACROSS_DRAWS: solutions.solution_digest,
    Form.REPLAN: solutions.replan_digest,
    Form.REHEARSAL: solutions.rehearsal_digest,
    Form.COMPARISON: comparisons.comparison_digest,
    Form.SUBSETS: comparisons.subsets_digest,
    Form.SWEEP: comparisons.sweep_digest,
    Form.ENSEMBLE: _ensemble,
    Form.FEEDBACK: _feedback,
    Form.FIT: _fit,
    Form.ANALYSIS: _analysis,
}
