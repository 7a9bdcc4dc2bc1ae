"""Runs the examples in the docs, page by page, in an empty folder, and checks the links and the generated pages.

A block with title="name" is saved as that file. A `console` block's commands must print what follows them, and a
`pycon` block is a doctest. "..." stands for any text.
"""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
GENERATOR = runpy.run_path(str(ROOT / "docs/tools/generate.py"))
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=page_id)
def test_the_examples_print_what_the_page_shows(page, wearplan, write):
    names = {}
    for language, title, body in BLOCK.findall(page.read_text("utf-8")):
        if title:
            write(title, body)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, str(page), 0)
            report = []
            doctest.DocTestRunner(optionflags=FLAGS).run(example, out=report.append, clear_globs=False)
            assert not report, "".join(report)
            names = example.globs
        elif language == "console":
            for command, shown in re.findall(r"^\$ wearplan (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                command, _, destination = command.partition(" > ")
                ran = wearplan(*shlex.split(command))
                if destination:
                    write(destination, ran.out)
                printed = ran.err + ran.out
                assert shown or ran.status == 0, printed
                assert doctest.OutputChecker().check_output(shown or "...", printed, FLAGS), printed
        else:
            assert language in ("sh", "text", "math"), f"this {language} block is never run"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_generated_pages_are_current():
    for path, text in GENERATOR["pages"]().items():
        assert path.read_text("utf-8") == text, f"{path.name} is out of date: run `make reference`"


def test_every_case_key_has_a_description():
    assert GENERATOR["KeyReference"]().undescribed == []
