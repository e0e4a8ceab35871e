"""The manual's examples run, its links lead somewhere, and it covers the public interface."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import bayes_rr as rr
from bayes_rr.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["rr"] is rr


def test_the_readmes_command_gives_the_readmes_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = re.search(r"run bayes-rr (.*)", blocks(PAGES[0], "sh")[0])[1]
    output = CliRunner().invoke(main, shlex.split(arguments), catch_exceptions=False).output
    shown, printed = (
        re.findall(r"^(\S+) +([\d.]+) +([\d.]+) ", text, re.MULTILINE) for text in (blocks(PAGES[0], "text")[0], output)
    )
    assert len(shown) == len(printed) > 5
    for (name, estimate, sd), (printed_name, printed_estimate, _) in zip(shown, printed, strict=True):
        # Another processor rounds differently, and so gives other draws.
        assert (printed_name, float(printed_estimate)) == (name, pytest.approx(float(estimate), abs=0.15 * float(sd)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_page_public_name_and_command_is_listed():
    readme, reference = (page.read_text(encoding="utf-8") for page in (PAGES[0], ROOT / "docs" / "api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    classes = [
        each for name in rr.__all__ if inspect.isclass(each := getattr(rr, name)) and not issubclass(each, Exception)
    ]
    names = {*rr.__all__, *(name for each in classes for name in dir(each) if not name.startswith("_"))}
    names |= {f"bayes-rr {command}" for command in main.commands}
    assert sorted(name for name in names if not re.search(rf"[`.]{name}\b", reference)) == []
