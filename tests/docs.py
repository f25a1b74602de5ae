"""Runs a page's code blocks as its reader would. docs/development.md gives the rules."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.support import BPSDN, ROOT

NOT_RUN = {
    "scripts/test": "it is running now",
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
        elif language == "python":
            guest = IN_A_GUEST if re.search(r"bpsdn\.(run|Lab)\(", text) else []
            output = _run([*guest, sys.executable, "-c", text], folder, "")
        elif language == "yaml":
            with (folder / re.match(r"# ([\w.]+)", text)[1]).open("a") as file:
                file.write(text)
        else:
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
