"""The virtual clock, as far as it can be tested without its kernel."""

import io
import platform
import tarfile

import pytest

from bpsdn import InputError, Lab, RunOptions, Settings, load_scenario
from controller.problem import Problem
from emulation.lab.host import requirements
from emulation.lab.sizing.guest_fit import fit_to_guest
from emulation.lab.virtual import build


@pytest.fixture(autouse=True)
def no_kernel(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")


@pytest.mark.parametrize(
    "command",
    [
        ["run", "six-node", "--clock", "virtual"],
        ["sweep", "six-node", "--live", "--clock", "virtual", "--out", "s"],
        ["virtual", "--", "true"],
        ["doctor", "--clock", "virtual"],
    ],
    ids=lambda command: command[0],
)
def test_a_missing_kernel_and_a_machine_that_can_have_none_are_named(cli, monkeypatch, command):
    assert ((done := cli(*command)).status, "bpsdn setup-virtual" in done.out + done.err) == (
        2,
        True,
    )
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    for done in (cli(*command), cli("setup-virtual")):
        assert (
            done.status,
            "only on x86-64, and this machine is aarch64" in done.out + done.err,
        ) == (2, True)


def test_a_host_without_root_is_offered_the_virtual_clock(cli, monkeypatch):
    monkeypatch.setattr(requirements, "_try_as_root", lambda *_: None)
    monkeypatch.setattr(requirements, "ask_for_root", lambda: None)
    done = cli("run", "six-node")
    assert (done.status, "lacks" in done.err, "or use --clock virtual" in done.err) == (
        2,
        True,
        True,
    )


def test_a_source_that_is_not_linux_is_refused_and_leaves_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "_PACKAGE_OF", {})
    with tarfile.open(tmp_path / "other.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("other/README"), io.BytesIO())
    (tmp_path / "text.tar").write_text("no archive")
    for name, cause in {
        "absent": "no such file",
        "other.tar": "has no arch/um",
        "text.tar": "tar",
    }.items():
        done = cli("setup-virtual", "--source", name)
        assert (done.status, cause in done.err) == (2, True), done.err
    assert [path.name for path in (tmp_path / "cache").rglob("*") if path.is_file()] == ["lock"]


def test_a_clock_that_cannot_be_obeyed_is_refused(cli):
    assert "add --live" in cli("sweep", "six-node", "--clock", "virtual", "--out", "s").err
    with pytest.raises(InputError, match="start it with `bpsdn virtual"):
        Lab("six-node", RunOptions(clock="virtual"))
    with pytest.raises(InputError, match="--clock must be one of real, virtual, not 'wall'"):
        Lab("six-node", RunOptions(clock="wall"))


def test_speed_costs_only_wall_time():
    slow, quick = (
        fit_to_guest(
            Problem.of(load_scenario("geant").scaled(scale)), RunOptions(settings=Settings())
        )
        for scale in (1, 2000)
    )
    assert (quick.scale, quick.slot_s, quick.datapath, quick.wire) == (1, 0.1, "kernel", "netem")
    assert quick.expected_wall_s > 20 * slow.expected_wall_s


def test_a_slot_must_still_outlast_its_waits():
    problem = Problem.of(load_scenario("six-node"))
    with pytest.raises(InputError, match="must wait 200ms for answers; --slot 300ms would work"):
        fit_to_guest(problem, RunOptions(slot_s=0.1, control_delay_s=0.1))


def test_a_cached_kernel_with_older_options_is_rebuilt_with_a_message(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (older := tmp_path / "bpsdn/kernel-0").mkdir(parents=True)
    (older / "kernel.json").write_text("{}")
    monkeypatch.setattr("emulation.lab.virtual.build.build_kernel", lambda *_: "the new one")
    assert (build.Kernel.required(), "is rebuilt now" in capsys.readouterr().err) == (
        "the new one",
        True,
    )
