"""What a report says of runs, feedback rules, fits, sweeps and analyses."""

from ocp.formats import assigned, listed, rounded
from ocp.present.figures.page import Chart, Section
from ocp.results.analysis import Analysis
from ocp.results.ensemble import Ensemble
from ocp.results.feedback import Feedback
from ocp.results.fit import Fit
from ocp.results.report.common import EXACT, LOCAL, MOST_MENTIONED, UNTESTED, begun, on_limits
from ocp.results.report.wording import about
from ocp.results.sweep import Sweep
from ocp.results.tabulate import breaks


def ensemble_section(ensemble: Ensemble) -> Section:
    summary = ensemble.summary()
    kept = not any(map(breaks, summary["constraints"].values()))
    section = begun(ensemble, ensemble.problem, "The range of outcomes", "simulated", kept)
    spread = summary["distributions"].get("objective", {})
    section.findings = [ensemble.message]
    if summary["costs"] and None not in (values := [spread.get(key) for key in ("mean", "q05", "q95")]):
        mean, low, high = map(about, values)
        section.findings.insert(
            0, f"The objective is {mean} on average, and in nine runs of ten between {low} and {high}."
        )
    section.findings += on_limits(summary)
    section.charts = [
        Chart("The median, with bands that hold half and nine tenths of the runs.", ensemble.plot)
    ]
    if summary["costs"] and (error := spread.get("standard_error")):
        section.checks.append(f"The mean objective has a sampling error of about {rounded(error, 2)}.")
    section.checks += ["Nothing was optimised, so a better policy may exist.", UNTESTED]
    return section


def feedback_section(policy: Feedback) -> Section:
    optimal = policy.status == "optimal"
    section = begun(policy, policy.problem, "A rule that reacts to the counts", policy.status, optimal)
    section.heading = "Recommendation" if optimal else "No recommendation"
    section.findings = [
        f"Set {listed(list(policy.first_controls))} from the current "
        f"{listed(list(policy.compartments))}, as the maps below show."
        if optimal
        else "Do not rely on the rule below: it failed a check.",
        f"At the start ({assigned(policy.compartments)}) that is {assigned(policy.first_controls)}. The "
        f"expected objective is {about(policy.objective)}.",
    ]
    section.charts = [
        Chart("The controls, and the objective still to come, in each state of the epidemic.", policy.plot)
    ]
    section.assumptions += [EXACT, "The counts are seen exactly and at once."]
    section.checks = [policy.message, UNTESTED]
    return section


def fit_section(fit: Fit) -> Section:
    section = begun(fit, fit.problem, "The model fitted to data", fit.status, fit.status == "fitted")
    headlines = {
        "fitted": "The data give these estimates, with their 95% intervals.",
        "unverified": "Do not rely on these estimates: the fit failed a check.",
    }
    section.findings = [headlines.get(fit.status, "The model could not be fitted."), *fit.warnings]
    for name, each in list(fit.estimates.items())[: 2 * MOST_MENTIONED]:
        low, high = ("an open end" if each[end] is None else about(each[end]) for end in ("low", "high"))
        section.steps.append(f"{name} is {about(each['value'])}, from {low} to {high}.")
    if len(fit.curves):
        section.charts.append(
            Chart("The data, the best fit, and bands in which new data are expected.", fit.plot)
        )
    if len(fit.samples):
        section.charts.append(
            Chart("The values that the data leave plausible.", lambda: fit.plot("posterior"))
        )
    section.assumptions = [
        section.assumptions[0],
        "The data scatter round the model as its observations state, and the priors hold.",
    ]
    section.checks = [fit.message]
    return section


def sweep_section(sweep: Sweep) -> Section:
    summary = sweep.summary()
    counts = listed([f"{count} {status}" for status, count in summary["statuses"].items()])
    best = [row for row in summary["rows"] if row["best"]]
    section = begun(
        sweep,
        sweep.problem,
        "How the optimum changes",
        counts,
        bool(best) and not {"failed", "unverified"} & set(summary["statuses"]),
    )
    section.findings = ["No point has a verified optimum."]
    if best:
        low, high = (
            f"{about(row['objective'])} ({assigned({name: row[name] for name in sweep.varied})})"
            for row in (pick(best, key=lambda row: row["objective"]) for pick in (min, max))
        )
        section.findings = [f"The best objective ranges from {low} to {high}."]
    for each in sweep.switches[: 2 * MOST_MENTIONED]:
        where = "at a value that was not located" if each["value"] is None else f"at {about(each['value'])}"
        others = f" (with {assigned(each['others'])})" * bool(each["others"])
        change = f"from {each['below'] or 'another'} to {each['above'] or 'another'} {where}"
        section.steps.append(f"As {each['parameter']} rises{others}, the best strategy changes {change}.")
    section.charts = [Chart("The verified optima at each value.", sweep.plot)]
    section.assumptions.append("Each point has its own best policy, as if its values were known in advance.")
    section.checks = [
        f"Each solve was checked by an independent simulation: {counts}. Only the optimal ones are drawn.",
        LOCAL,
        UNTESTED,
    ]
    return section


def analysis_section(analysis: Analysis) -> Section:
    value = analysis.R0
    section = begun(
        analysis, analysis.problem, "Whether the infection can spread", "analysed", value is not None
    )
    section.equations, section.assumptions = analysis.text, section.assumptions[:1]
    if value is None:
        section.findings, section.checks = analysis.notes, ["Nothing was solved or simulated."]
        return section
    verdict = (
        "above 1, so a few cases can grow into an outbreak"
        if value > 1
        else "not above 1, so a few cases do not grow into an outbreak"
    )
    section.findings = [f"The reproduction number R0 is {about(value)}. That is {verdict}."]
    moving = [(name, each) for name, each in analysis.elasticities.items() if each]
    section.steps = [
        f"1% more of {name} makes it {about(abs(each))}% {'higher' if each > 0 else 'lower'}."
        for name, each in moving[:3]
    ]
    section.charts = [Chart("How strongly R0 responds to each parameter.", analysis.plot)] * bool(moving)
    section.assumptions += [f"The infected are {listed(analysis.infected)}.", *analysis.notes]
    section.assumptions += [f"The controls are {assigned(analysis.controls)}."] * bool(analysis.controls)
    section.checks = [
        "At the disease-free state, new infections are not negative and every infection ends, as the "
        "next-generation method needs."
    ]
    section.checks += ["The formula gives the same number as the matrix."] * bool(analysis.formula) + [
        UNTESTED
    ]
    return section
