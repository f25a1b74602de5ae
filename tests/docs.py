"""Runs a page's code blocks as its reader would: in order, and in a folder of their own.

sh        Each command is run, and must succeed. A download is replaced by a made-up file.
python    It is run as a program, unless its first line is a comment that names a file.
yaml      Like such a program, it is added to the file that its first line names.
text      Its lines must be in the last output. If they begin with `mininet>`, they are typed.
console   It needs the reader's own machines. Its flags are checked, and other tests cover it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.support import BPSDN, ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOT_RUN = {
    "scripts/test": "it is running now",
    "scripts/setup": "scripts/test has just run it",
    "scripts/demo": "the tutorial runs it, with a folder for its result",
    ". .venv/bin/activate": "every command gets its effect from PATH",
}
IN_A_GUEST = [BPSDN, "virtual", "--"]


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.M | re.S)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [line.partition(" #")[0].strip() for line in lines]


def pages_with_examples(*, labs):
    """Those whose examples need a lab, or those whose examples do not."""
    needs_lab = re.compile(r"bpsdn[ .](run|shell|virtual|doctor|Lab)\b")
    found = []
    for page in PAGES:
        code = "".join(text for language, text in blocks(page) if language in ("sh", "python"))
        found += [str(page.relative_to(ROOT))] * bool(code and bool(needs_lab.search(code)) == labs)
    return found


def run_page(page, folder):
    for name in ("examples", "scripts", "tests"):
        (folder / name).symlink_to(ROOT / name)
    found, output = blocks(page), ""
    for (language, text), (_, following) in zip(found, [*found[1:], ("", "")], strict=True):
        if language == "sh":
            typed = following.replace("mininet> ", "") if following.startswith("mininet>") else ""
            for command in commands(text):
                if command.startswith("curl "):
                    _stand_in(folder / command.rpartition("/")[2])
                elif command not in NOT_RUN:
                    output = _run(_shell_command(command), folder, typed or "exit\n")
        elif name := re.match(r"# (\w+\.(py|yaml))", text):
            with (folder / name[1]).open("a") as file:
                file.write(text)
        elif language == "python":
            guest = IN_A_GUEST if re.search(r"bpsdn\.(run|Lab)\(", text) else []
            output = _run([*guest, sys.executable, "-c", text], folder, "")
        elif language != "console":
            assert language == "text", f"{page.name} has a {language} block, which cannot be run"
            for line in [] if text.startswith("mininet>") else text.splitlines():
                assert " ".join(line.split()) in " ".join(output.split()), output


def _shell_command(line):
    """A lab runs in virtual time, so that its verdict does not depend on how busy the host is."""
    if line.startswith(("bpsdn run ", "scripts/demo ")):
        return ["bash", "-c", f"{line} --clock virtual"]
    return [*(IN_A_GUEST if line.startswith("bpsdn shell ") else []), "bash", "-c", line]


def _stand_in(path):
    """CI has no internet, so a download of Abilene's matrices is made up, in the same form."""
    sizes = np.random.default_rng(0).lognormal(14, 1, 720)
    np.savetxt(path, np.outer(np.linspace(1, 1.3, 36), sizes), "%.7e")


def _run(command, folder, typed):
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        command, cwd=folder, input=typed, env=os.environ | path, capture_output=True, text=True
    )
    output = done.stdout + done.stderr
    assert done.returncode == 0, f"{command[-1]}\n{output}"
    return output
