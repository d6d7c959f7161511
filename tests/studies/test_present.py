"""`plot` and `report`, from saved results."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import cases
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main, terminal
from ocp.present.report import findings
from ocp.results.base import record_of

FIXTURES = Path(__file__).parents[1] / "fixtures/format-1"
MARKUP = "<script>alert(1)</script> & {{ 7 * 7 }} $x$"


def section_of(result):
    return findings.section_of(record_of(result))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def plan():
    problem = cases.sir(
        title=MARKUP,
        minimize={"effort": "integral(u)"},
        constraints={"<b>cap</b>": "I <= 0.01"},
        time={"end": 100, "unit": "day"},
    )
    return ocp.simulate(problem, {"t": [0, 20, 60], "u": [0, 0.5, 0.2]}, steps=True)


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_plot_writes_each_format(kind, mark, tmp_path):
    out = tmp_path / "new" / f"figure.{kind}"
    done = CliRunner().invoke(main, ["plot", str(FIXTURES / "solution"), "--show", "x", "--out", str(out)])
    assert done.exit_code == 0, done.output
    assert mark in out.read_bytes()[:400]
    assert b"/Type3" not in out.read_bytes()


def test_a_report_stands_alone_and_users_text_stays_text(plan, tmp_path):
    page = Page(ocp.report(plan, out=tmp_path / "report.html").read_text("utf-8"))
    assert len(page.addresses) == 2
    assert all(address.startswith("data:image/png") for address in page.addresses)
    assert MARKUP in page.text
    assert "<b>cap</b> is broken" in page.text
    notebook = Page(plan._repr_html_())
    assert "table" in notebook.tags
    assert not {"script", "b"} & (page.tags | notebook.tags)


def test_a_policy_is_put_in_words(plan):
    assert section_of(plan).steps == [
        "u: start at 0; then 0.5 (its maximum) from day 20; 0.2 from day 60, until the end."
    ]
    ramp = ocp.simulate(plan.problem, {"t": [0, 20, 60, 100], "u": [0, 0, 0.5, 0.5]})
    assert section_of(ramp).steps == [
        "u: start at 0; hold it until day 20; raise it to 0.5 (its maximum) by day 60; hold it until the end."
    ]


@pytest.mark.parametrize("status", ["optimal", "unverified", "infeasible", "failed"])
def test_only_a_verified_optimum_is_recommended(status):
    solution = replace(ocp.read(FIXTURES / "solution"), status=status)
    if status in ("infeasible", "failed"):
        solution = ocp.Solution(solution.problem, status, "Why not.", "collocation")
    section = section_of(solution)
    assert (section.heading == "Recommendation") == section.trusted == (status == "optimal")


@pytest.mark.parametrize(
    ("kind", "words", "name"),
    [
        ("comparison", "Follow right", "u"),
        ("feedback", "from the current S, I", "value"),
        ("runs", "on average", "I"),
        ("sweep", "ranges from 29.6", "objective"),
    ],
)
def test_each_kind_has_a_section_tables_and_a_choice_of_panels(kind, words, name):
    result = ocp.read(FIXTURES / kind)
    section = section_of(result)
    assert words in section.findings[0]
    assert section.tables[-1].caption in Page(result._repr_html_()).text
    assert len([axes for axes in ocp.plot(result, show=name).axes if axes.get_title()]) == 1


def test_nothing_of_the_user_s_is_lost(plan, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(ocp.InputError, match="not a report that ocp wrote"):
        ocp.report(plan, out=tmp_path / "index.html")
    with pytest.raises(ocp.InputError, match=r"ends in \.png or \.svg or \.pdf"):
        ocp.plot(plan, out=tmp_path / "index.html")
    with pytest.raises(ocp.InputError, match="cannot write"):
        ocp.plot(plan, show="u", out=tmp_path / "index.html" / "a.svg")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_policy_across_draws_is_reported_by_its_chances():
    problem = cases.sir(
        parameters={"cap": 1},
        minimize={"cost": "integral(I)"},
        constraints={"beds": "I <= cap"},
    )
    result = ocp.simulate(problem, {"u": 0.1}, samples={"cap": [0.01, 1, 1, 1]}, jobs=1)
    section = section_of(result)
    assert "beds in 25%" in section.findings[1]
    assert not section.trusted
    assert "exactly known" not in " ".join(section.assumptions)


def everywhere(result, capsys, folder):
    """The text of the terminal, of a notebook and of a report."""
    terminal.print_result(record_of(result), succeeded=True)
    report = ocp.report(result, out=folder / "report.html").read_text("utf-8")
    return capsys.readouterr().out, Page(result._repr_html_()).text, Page(report).text


@pytest.mark.parametrize("compared", [False, True])
def test_the_chance_on_fresh_draws_leads_and_warnings_show(compared, capsys, tmp_path):
    result = ocp.read(FIXTURES / "draws")
    assert section_of(result).trusted
    result.details["fresh"] |= {"chance_broken": 0.27, "low": 0.21, "high": 0.337, "source": "fit"}
    result.details["warnings"] = ["The <b>risk</b> is exceeded."]
    result = ocp.Comparison([result]) if compared else result
    for text in everywhere(result, capsys, tmp_path):
        assert "Warning: The <b>risk</b> is exceeded." in text
        fresh = text.index("27% (95% interval 21% to 33.7%)")
        assert fresh < text.index("on the draws solved for")
        assert "Every limit is kept" not in text
    assert "27% (95% interval" in section_of(result).findings[0]
    assert not section_of(result).trusted


def test_a_result_without_a_policy_shows_its_warnings(plan, capsys, tmp_path):
    failed = ocp.Solution(
        plan.problem, "failed", "No luck.", "collocation", details={"warnings": ["Few rows."]}
    )
    for text in (*everywhere(failed, capsys, tmp_path), repr(failed)):
        assert "Warning: Few rows." in text


def test_a_sweep_across_draws_shows_its_chances():
    swept = ocp.read(FIXTURES / "sweep")
    swept = replace(
        swept, _rows=[row | {"chance_broken": 0.1, "fresh_chance_broken": 0.25} for row in swept._rows]
    )
    assert section_of(swept).tables[0].cells[0][-2:] == ["25%", "10%"]
