"""What a report says of any result. That of runs, feedback rules, fits, sweeps and analyses is here."""

from collections.abc import Callable

from ocp.formats import assigned, listed, rounded
from ocp.present.record import Form, Record
from ocp.present.report import policies, uncertain
from ocp.present.report.section import (
    EXACT,
    LOCAL,
    MOST_MENTIONED,
    UNOPTIMISED,
    UNTESTED,
    Section,
    begun,
    on_limits,
)
from ocp.present.words import about, broken


def section_of(record: Record) -> Section:
    return _SECTIONS[record.form](record)


def _ensemble(record: Record) -> Section:
    summary = record.summary
    caption = "The median, with bands that hold half and nine tenths of the runs."
    section = begun(record, "The range of outcomes", "simulated", not broken(summary["constraints"]), caption)
    spread = summary["distributions"].get("objective", {}) if summary["costs"] else {}
    if objective := uncertain.objective_spread(spread):
        section.findings.append(f"Over the runs, {objective}.")
    section.findings += [summary["message"], *on_limits(summary, "runs")]
    if error := spread.get("standard_error"):
        section.checks.append(f"The mean objective has a sampling error of about {rounded(error, 2)}.")
    section.checks += [UNOPTIMISED, UNTESTED]
    return section


def _feedback(record: Record) -> Section:
    summary = record.summary
    optimal, counts, controls = (
        summary["status"] == "optimal",
        summary["compartments"],
        summary["first_controls"],
    )
    caption = "The controls, and the objective still to come, in each state of the epidemic."
    section = begun(record, "A rule that reacts to the counts", summary["status"], optimal, caption)
    section.heading = "Recommendation" if optimal else "No recommendation"
    section.findings = [
        f"Set {listed(list(controls))} from the current {listed(list(counts))}, as the maps below show."
        if optimal
        else "Do not rely on the rule below: it failed a check.",
        f"At the start ({assigned(counts)}) that is {assigned(controls)}. The "
        f"expected objective is {about(summary['objective'])}.",
    ]
    section.assumptions += [EXACT, "The counts are seen exactly and at once."]
    section.checks = [summary["message"], UNTESTED]
    return section


def _fit(record: Record) -> Section:
    summary, status = record.summary, record.summary["status"]
    captions = (
        "The data, the best fit, and bands in which new data are expected.",
        "The values that the data leave plausible.",
    )
    section = begun(record, "The model fitted to data", status, status == "fitted", *captions)
    headlines = {
        "fitted": "The data give these estimates, with their 95% intervals.",
        "unverified": "Do not rely on these estimates: the fit failed a check.",
    }
    section.findings = [headlines.get(status, "The model could not be fitted.")]
    for name, each in list(summary["estimates"].items())[: 2 * MOST_MENTIONED]:
        low, high = ("an open end" if each[end] is None else about(each[end]) for end in ("low", "high"))
        section.steps.append(f"{name} is {about(each['value'])}, from {low} to {high}.")
    section.assumptions[1:] = [
        "The data scatter round the model as its observations state, and the priors hold."
    ]
    section.checks = [summary["message"]]
    return section


def _sweep(record: Record) -> Section:
    summary = record.summary
    counts = listed([f"{count} {status}" for status, count in summary["statuses"].items()])
    best = [row for row in summary["rows"] if row["best"]]
    passed = bool(best) and not {"failed", "unverified"} & set(summary["statuses"])
    section = begun(record, "How the optimum changes", counts, passed, "The verified optima at each value.")
    section.findings = ["No point has a verified optimum."]
    if best:
        low, high = (
            f"{about(row['objective'])} ({assigned({name: row[name] for name in summary['varied']})})"
            for row in (pick(best, key=lambda row: row["objective"]) for pick in (min, max))
        )
        section.findings = [f"The best objective ranges from {low} to {high}."]
    for each in summary["switches"][: 2 * MOST_MENTIONED]:
        where = "at a value that was not located" if each["value"] is None else f"at {about(each['value'])}"
        others = f" (with {assigned(each['others'])})" if each["others"] else ""
        change = f"from {each['below'] or 'another'} to {each['above'] or 'another'} {where}"
        section.steps.append(f"As {each['parameter']} rises{others}, the best strategy changes {change}.")
    section.assumptions.append("Each point has its own best policy, as if its values were known in advance.")
    checked = (
        f"Each solve was checked by an independent simulation: {counts}. Only the optimal ones are drawn."
    )
    section.checks = [checked, LOCAL, UNTESTED]
    return section


def _analysis(record: Record) -> Section:
    summary, value = record.summary, record.summary["R0"]
    caption = "How strongly R0 responds to each parameter."
    section = begun(record, "Whether the infection can spread", "analysed", value is not None, caption)
    del section.assumptions[1:]
    if value is None:
        section.findings, section.checks = summary["notes"], ["Nothing was solved or simulated."]
        return section
    verdict = "above 1, so a few cases can" if value > 1 else "not above 1, so a few cases do not"
    section.findings = [
        f"The reproduction number R0 is {about(value)}. That is {verdict} grow into an outbreak."
    ]
    section.steps = [
        f"1% more of {name} makes it {about(abs(each))}% {'higher' if each > 0 else 'lower'}."
        for name, each in list(summary["elasticities"].items())[:3]
        if each
    ]
    section.assumptions += [f"The infected are {listed(summary['infected'])}.", *summary["notes"]]
    if summary["controls"]:
        section.assumptions.append(f"The controls are {assigned(summary['controls'])}.")
    section.checks = [
        "At the disease-free state, new infections are not negative and every infection ends, as the "
        "next-generation method needs."
    ]
    if summary["formula"]:
        section.checks.append("The formula gives the same number as the matrix.")
    section.checks.append(UNTESTED)
    return section


_SECTIONS: dict[Form, Callable[[Record], Section]] = {
    Form.SOLUTION: policies.solution_section,
    Form.ACROSS_DRAWS: policies.solution_section,
    Form.REPLAN: policies.solution_section,
    Form.REHEARSAL: uncertain.rehearsal_section,
    Form.COMPARISON: policies.comparison_section,
    Form.SUBSETS: policies.subsets_section,
    Form.ENSEMBLE: _ensemble,
    Form.FEEDBACK: _feedback,
    Form.FIT: _fit,
    Form.SWEEP: _sweep,
    Form.ANALYSIS: _analysis,
}
