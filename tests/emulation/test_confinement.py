"""A guest is confined as far as the host allows, or it does not start."""

import os
import subprocess
from functools import partial
from types import SimpleNamespace

import pytest

from emulation.lab.virtual import confinement


@pytest.mark.parametrize("failing", ["_CREATE_RULESET", "_ADD_RULE", "_RESTRICT_SELF", None])
def test_a_limit_that_cannot_be_set_stops_the_guest(monkeypatch, tmp_path, failing):
    def syscall(number, first, *_):
        return -1 if first is not None and number == getattr(confinement, failing or "", 0) else 3

    monkeypatch.setattr(confinement, "_libc", SimpleNamespace(syscall=syscall, prctl=lambda *_: 0))
    confine = partial(confinement.confine, [str(tmp_path)], min(os.sched_getaffinity(0)))
    done = subprocess.run(["echo", "ran"], preexec_fn=confine, capture_output=True, text=True)
    assert (done.stdout, "cannot confine" in done.stderr) == (
        ("", True) if failing else ("ran\n", False)
    )
