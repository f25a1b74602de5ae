"""`bpsdn setup-ryu`: Ryu 4.34 beside os-ken, with none of its files edited."""

from __future__ import annotations

import sys
import sysconfig
import tempfile
from argparse import Namespace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from emulation.errors import LabError
from emulation.lab.host.commands import run

_run = partial(run, own_session=False, timeout_s=None)  # Downloads may take any time.

_RYU = "ryu==4.34"
_BUILD_TOOLS = ("setuptools==68.2.2", "pbr==6.1.1", "wheel==0.45.1")
_RUN_TIME = ("eventlet==0.40.3", "tinyrpc==1.1.7", "six", "setuptools")

# Python runs a line of a .pth file at start-up. Each of these supplies one name that Ryu imports
# and never needs: setuptools dropped the first, and eventlet the second.
_BUILD_SHIM = "import setuptools.command.easy_install as module; module.get_script_args = None"
_MANAGER_SHIM = (
    "import sys; 'ryu-manager' in ''.join(sys.orig_argv[1:2]) and "
    "vars(__import__('eventlet.wsgi').wsgi).setdefault('ALREADY_HANDLED', object())"
)


def setup_ryu(_: Namespace) -> int:
    if sys.prefix == sys.base_prefix:
        raise LabError(
            "this would change the system's Python; install bpsdn in a virtual environment"
        )
    if not find_spec("ryu"):
        with tempfile.TemporaryDirectory() as folder:
            python, pip = _builder(Path(folder, "builder"))
            _run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, _RYU)
            [wheel] = Path(folder).glob("ryu-*.whl")
            # The builder's pip does the installing too, as this environment may have none.
            _run(python, "-m", "pip", "--python", sys.executable, "install", str(wheel), *_RUN_TIME)
    Path(sysconfig.get_path("purelib"), "zz-bpsdn-ryu-manager.pth").write_text(_MANAGER_SHIM + "\n")
    version = _run(str(Path(sysconfig.get_path("scripts"), "ryu-manager")), "--version")
    print(f"{version.strip()} is ready: use --framework ryu", file=sys.stderr)
    return 0


def _builder(folder: Path) -> tuple[str, list[str]]:
    """A throwaway environment in which Ryu's old build script still works."""
    print("Building Ryu", file=sys.stderr)
    _run(sys.executable, "-m", "venv", str(folder))
    python = str(folder / "bin/python")
    _run(python, "-m", "pip", "install", *_BUILD_TOOLS)
    [site] = folder.glob("lib/python*/site-packages")
    (site / "zz-ryu-build.pth").write_text(
        f"import sys; 'pip' in sys.orig_argv[2:3] or exec({_BUILD_SHIM!r})\n"
    )
    return python, [python, "-m", "pip"]
