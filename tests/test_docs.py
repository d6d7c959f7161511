"""The documentation's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from ocp.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def run_command(line):
    """`> FILE` keeps the output, and a comment `# exit N` expects that status."""
    words = shlex.split(line, comments=True)
    arguments, target = (words[1:-2], words[-1]) if ">" in words else (words[1:], None)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    expected = re.search(r"# exit (\d)", line)
    assert result.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{result.output}"
    if target:
        Path(target).write_bytes(result.stdout_bytes)


def examples_of(page):
    """(kind, text) of each file to write, block of Python and command. A `bash` block is only for reading."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for language, code in blocks:
        if code.startswith("# file: "):
            yield "file", code
        elif language == "python":
            yield "python", code
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from (("command", line) for line in lines if line.startswith("ocp "))


SLOW = {"stochastic.md", "planning.md", "uncertainty.md", "sweeps.md"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.slow if page.name in SLOW else (), id=page.name)
        for page in PAGES
        if any(examples_of(page))
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, ran = {}, 0
    for kind, text in examples_of(page):
        if kind == "file":
            header, _, content = text.partition("\n")
            Path(header.removeprefix("# file: ")).write_text(content, "utf-8")
            continue
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            run_command(text)
        ran += 1
    assert ran, "The page writes files that no example uses."


def test_the_pages_that_teach_have_examples():
    runnable = {page.name for page in PAGES if any(examples_of(page))}
    assert runnable >= {"README.md", "your-own-model.md", "python.md", "command-line.md", *SLOW}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_command_and_flag_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    words = [f"ocp {name}" for name in main.commands]
    words += [flag for command in main.commands.values() for each in command.params for flag in each.opts]
    assert [word for word in words if word not in manual] == []
