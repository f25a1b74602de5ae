"""What can be checked of every page without running it."""

import re
import shlex

import pytest

from bpsdn.cli.arguments import build_parser
from tests.docs import blocks, commands, run_page
from tests.support import ROOT

every_page = pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))],
    ids=lambda page: page.name,
)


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
        for command in commands(text) if language == "sh" else []:
            program, *arguments = shlex.split(re.split(" [<>|]", command)[0].replace('"', " ")) or [
                ""
            ]
            assert program != "bpsdn" or build_parser().parse_args(arguments).handler


@pytest.mark.parametrize(
    "wrong", ["```sh\nfalse\n```", "```python\nprint(1)\n```\n```text\n2\n```", "```c\n;\n```"]
)
def test_a_page_that_is_wrong_fails(tmp_path, wrong):
    (page := tmp_path / "page.md").write_text(wrong)
    with pytest.raises(AssertionError):
        run_page(page, tmp_path)
