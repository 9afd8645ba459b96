"""The manual's examples run, and its links and flags exist."""

import doctest
import re

import pytest

from tests.support.availability import ROOT
from tests.support.processes import run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    )
    assert attempted and not failed


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, f"{page.name} links to {name}#{anchor}"


def test_the_settings_page_has_every_flag_and_no_other():
    helps = "".join(
        run(command, "--help").stdout
        for command in ("demo", "serve", "analyze", "check", "simulate", "export")
    )
    flags = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", helps))
    assert (
        set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", (ROOT / "docs/commands.md").read_text()))
        == flags
    )
