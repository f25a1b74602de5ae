"""`bpsdn virtual`: what a command gets, what it may touch, and how it ends."""

import os
import select
import signal
import socket
import subprocess
import sys
import termios

import psutil
import pytest

from tests.labs import wait_for
from tests.support import BPSDN

pytestmark = pytest.mark.virtual


@pytest.fixture
def virtual(tmp_path):
    (folder := tmp_path / "a folder, with a space").mkdir()

    def run(*command, before=(), input=b"", **variables):
        command = [*before, BPSDN, "virtual", "--", *command]
        options = {"cwd": folder, "env": os.environ | variables, "capture_output": True}
        return subprocess.run(command, input=input, timeout=120, **options)

    run.folder = folder
    return run


def test_it_has_its_arguments_streams_variables_and_status(virtual):
    data, script = os.urandom(300_000), 'cat; printf "%s|" "$@" "$WORD" >&2; exit 7'
    done = virtual("sh", "-c", script, "sh", "a b", "--", "$x;é", input=data, WORD='"')
    assert (done.returncode, done.stderr.decode(), done.stdout) == (7, 'a b|--|$x;é|"|', data)
    assert virtual("sh", "-c", "kill -9 $$").returncode == 137
    assert (done := virtual("no-such-program")).returncode == 127
    assert b"no-such-program: No such file" in done.stderr


def test_waiting_takes_no_wall_time_and_computing_no_virtual_time(virtual):
    program = "import time; a = time.time(); sum(range(10**7)); time.sleep(600); "
    done = virtual(sys.executable, "-c", program + "print(time.time() - a)")
    assert float(done.stdout) == pytest.approx(600, abs=0.001)


def test_it_needs_no_capability(virtual):
    bare = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (os.geteuid() == 0)
    done = virtual("ip", "link", "add", "type", "veth", before=bare)
    assert (done.returncode, done.stderr) == (0, b"")


def test_it_writes_only_in_its_folder_and_reaches_no_network(virtual, tmp_path):
    (outside := tmp_path / "outside").write_text("the host's")
    script = f'cat ../outside; echo >../outside; echo mine >inside; echo >"$TMPDIR/{tmp_path.name}"'
    done = virtual("sh", "-c", script)
    assert (done.returncode, done.stdout, outside.read_text()) == (0, b"the host's", "the host's")
    assert done.stderr.count(b"\n") == done.stderr.count(b"Read-only file system") == 1
    assert (virtual.folder / "inside").read_text() == "mine\n"
    with socket.create_server(("127.0.0.1", 0)) as ours:
        connect = f"import socket; socket.create_connection({ours.getsockname()})"
        assert b"ConnectionRefusedError" in virtual(sys.executable, "-c", connect).stderr
    assert virtual("ip", "-o", "link", "show", "up").stdout.count(b"\n") == 1, "only loopback"


MACHINE = """
set -e
ovs-appctl version
echo mine | tee ~/.bpsdn-probe /etc/bpsdn-probe /var/lib/bpsdn-probe
touch file; chown 123:123 file
ip link add va type veth peer name vb
for kind in "vlan id 10" macvlan; do ip link add link va type $kind; done
for kind in bridge dummy bond "vxlan id 1 dstport 4789"; do ip link add type $kind; done
tc qdisc replace dev va root red limit 100000 avpkt 1000 bandwidth 10mbit
ip rule add from 10.0.0.1 table 7
sysctl net.ipv4.tcp_congestion_control=vegas
for flags in "" "--switch lxbr" "--host cfs --nat"; do mn $flags --test pingall 2>&1; done
"""


def test_it_is_an_ordinary_machine_for_mininet_and_leaves_the_host_as_it_was(virtual):
    done = virtual("sh", "-c", MACHINE)
    assert (done.returncode, done.stdout.count(b" 0% dropped")) == (0, 3), done
    places = "~/.bpsdn-probe", "/etc/bpsdn-probe", "/var/lib/bpsdn-probe"
    assert not any(os.path.exists(os.path.expanduser(place)) for place in places)
    assert (virtual.folder / "file").stat().st_uid == os.getuid()


def test_its_random_numbers_follow_a_seed_and_do_not_repeat(virtual):
    script = "head -c8 /dev/urandom; sleep 200; head -c8 /dev/urandom"
    first, again, other = (virtual("sh", "-c", script, BPSDN_GUEST_SEED=s).stdout for s in "001")
    assert (first == again, first == other, first[:8] == first[8:]) == (True, False, False)


def test_mininets_prompt_works_on_a_terminal(tmp_path):
    ours, theirs = os.openpty()
    before, streams = termios.tcgetattr(ours), dict.fromkeys(("stdin", "stdout", "stderr"), theirs)

    def answer(expected, typed):
        seen = b""
        while expected not in seen:
            assert select.select([ours], [], [], 90)[0], seen
            seen += os.read(ours, 4096)
        os.write(ours, typed)

    with subprocess.Popen([BPSDN, "virtual", "--", "mn"], cwd=tmp_path, **streams) as guest:
        try:
            answer(b"mininet> ", b"h1 ping -i 100 h2\r")
            answer(b"64 bytes from", b"\x03")
            answer(b"mininet> ", b"pinga\t\r")
            answer(b"0% dropped", b"exit\r")
            answer(b"completed in", b"")
            assert (guest.wait(30), termios.tcgetattr(ours)) == (0, before)
        finally:
            guest.kill()


@pytest.mark.parametrize(
    ("program", "variables", "cause"),
    [
        ("while True: pass", {"BPSDN_GUEST_PATIENCE_S": "2"}, "a program in the guest spins"),
        (
            "[b'x' * 2**20 + b'%d' % k for k in range(999)]",
            {"BPSDN_GUEST_MEMORY_MB": "96"},
            "ran out of memory",
        ),
        ("", {"BPSDN_GUEST_MEMORY_MB": "4G"}, "BPSDN_GUEST_MEMORY_MB must be a whole number"),
    ],
    ids=["spins", "memory", "bad variable"],
)
def test_a_guest_that_cannot_go_on_names_the_cause(virtual, program, variables, cause):
    done = virtual(sys.executable, "-uc", f"print('begun')\n{program}", **variables)
    assert done.stdout == b"begun\n" * bool(program)
    assert (done.returncode, cause in done.stderr.decode()) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("work", "number", "status"),
    [
        ("sleep 1", signal.SIGINT, 5),
        (":", signal.SIGINT, 130),
        (":", signal.SIGKILL, -9),
    ],
    ids=["caught", "too busy to catch it", "killed"],
)
def test_a_signal_ends_it_and_nothing_is_left(tmp_path, work, number, status):
    script = f"trap 'exit 5' INT; touch begun; while :; do {work}; done"
    command = [BPSDN, "virtual", "--", "sh", "-c", script]
    with psutil.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL) as guest:
        wait_for((tmp_path / "begun").exists)
        below = guest.children(recursive=True)
        guest.send_signal(number)
        assert guest.wait(60) == status
    assert len(below) > 2
    assert psutil.wait_procs(below, 10)[1] == []


def test_a_users_lab_is_in_virtual_time_and_cannot_have_the_real_clock(virtual):
    done = virtual(BPSDN, "run", "six-node", "--clock", "real")
    assert (done.returncode, b"no real clock" in done.stderr) == (2, True)
