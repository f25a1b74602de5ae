"""The manual: its links, its site, and the examples that need no lab."""

import json
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
import yaml

import bpsdn
from bpsdn.cli.arguments import build_parser
from tests.docs import PAGES, blocks, commands, pages_with_examples, run_page
from tests.support import ROOT

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_and_source_paths_lead_somewhere(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    folders = "benchmarks|bpsdn|controller|emulation|examples|scripts|tests|topologies"
    assert [
        p for p in re.findall(rf"`((?:{folders})/[\w./-]*)`", text) if not (ROOT / p).exists()
    ] == []


@every_page
def test_commands_use_flags_that_exist(page):
    for language, text in blocks(page):
        for command in commands(text) if language in ("sh", "console") else []:
            if found := re.match(r"(sudo \.venv/bin/)?bpsdn ([^<>|]*)", command):
                assert build_parser().parse_args(shlex.split(found[2])).handler


@pytest.mark.parametrize("page", pages_with_examples(labs=False))
def test_the_page_does_what_it_says(page, tmp_path):
    run_page(ROOT / page, tmp_path)


def test_the_pages_that_the_source_names_exist():
    packages = "benchmarks", "bpsdn", "controller", "emulation", "topologies"
    texts = (file.read_text() for name in packages for file in (ROOT / name).rglob("*.py"))
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.\w+", text)}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_sites_search_finds_the_flags_and_the_names_of_the_source(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    index = json.loads((tmp_path / "search/search_index.json").read_text())["docs"]
    text = {entry["location"]: entry["text"] for entry in index}
    [subcommands] = build_parser()._subparsers._group_actions
    for name, command in subcommands.choices.items():
        flags = set(command._option_string_actions) - {"-h", "--help", "--verbose"}
        assert flags <= set(re.findall(r"--[\w-]+", text[f"reference/commands.html#bpsdn-{name}"]))
    python = {
        place.rpartition("#")[2].removeprefix("bpsdn.").lower(): said
        for place, said in text.items()
        if place.startswith("reference/python.html#")
    }
    assert [name for name in dir(bpsdn) if not python.get(name.lower())] == []
    assert "plan_time_s" in python["settings"]
    assert "its one-way propagation delay" in "".join(python.values())


def test_the_citation_and_the_changelog_have_the_packages_version():
    ours = version("backpressure-sdn")
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == ours
    assert f"\n## {ours}\n" in (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize(
    "wrong", ["```sh\nfalse\n```", "```python\nprint(1)\n```\n```text\n2\n```", "```c\n;\n```"]
)
def test_a_page_that_is_wrong_fails(tmp_path, wrong):
    (page := tmp_path / "page.md").write_text(wrong)
    with pytest.raises(AssertionError):
        run_page(page, tmp_path)
