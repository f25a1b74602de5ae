"""Ordinary commands and packets, which must neither break a lab nor vanish without a word."""

import json
import os
import pty
import random
import re
import subprocess
import sys
import threading
from itertools import pairwise

import pytest

import bpsdn
from tests import odd_packets
from tests.labs import pass_time, wait_for
from tests.support import BPSDN

RING = {
    "links": [{"from": u, "to": v, "capacity": 5} for u, v in [*pairwise("abcda"), "bd"]],
    "sessions": [{"name": "up", "from": "a", "to": "c", "match": {"port": 5001}}],
}
SHELL = [BPSDN, "shell", "net.json", "--traffic", "none", "--algorithm", "fast", "--out", "r"]


def typed(folder, *lines):
    (folder / "net.json").write_text(json.dumps(RING))
    script = os.fsencode("\n".join([*lines, "exit\n"]))
    done = subprocess.run(
        [*SHELL, "--duration", "90s"],
        input=script,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    log, summary = done.stdout.decode(), json.loads((folder / "r/summary.json").read_text())
    assert (done.returncode, summary["partial"], "--duration." in log) == (0, False, False), log
    return log, summary


def notices(summary):
    return " ".join(notice["message"] for notice in summary["notices"])


def test_no_command_costs_a_host_its_shell_or_the_run_its_result(tmp_path):
    draw = random.Random(1)
    noise = ["".join(f"\\{draw.randrange(256):03o}" for _ in range(200)) for _ in range(4)]
    habits = [
        *(f"printf '{bytes_}\\177\\001'" for bytes_ in noise),
        *("exit", "exec true", "kill -9 $$", "set -e; false", "break", "logout", "exec >&-; exit"),
        *("PS1=x; PATH=; stty raw", "echo 'open", "cat", "read x", "echo caf\udce9", "echo a\tb"),
        *(f"echo {'x' * 9000} | wc -c", "echo seen=$(pgrep -c python)"),
        "seq 300000 && touch talked &",
    ]
    draw.shuffle(habits)
    lines = [
        f"h{n % 3 + 2} {text}" for n, habit in enumerate(habits) for text in (habit, "echo ok$?")
    ]
    log, summary = typed(
        tmp_path,
        *lines,
        *("h1 seq 300000 && touch alone &", "sh sleep 2", "pingall"),
        *("h1 cd /run; X=kept; sleep 50 &", "py h1.cmd('echo $PWD $X; kill', h1.lastPid)"),
        *("s1 exit", "s1 ls /sys/class/net/s1-eth4/mtu", "h1 getent hosts h3 c", "py exit()"),
    )
    assert len(re.findall(r"ok\d+", log)) == len(habits)
    assert (tmp_path / "alone").exists()
    for words in ("9001", "seen=0", "12/12 received", "/run kept", "s1-eth4/mtu", "gets a new one"):
        assert words in log
    assert len(re.findall(r"10\.0\.0\.3 +h3 c", log)) == 2
    assert summary["ledger"]["balances"]


def test_ctrl_c_stops_all_of_a_command_and_no_other_job(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(RING))
    keyboard, terminal = pty.openpty()
    command = ["setsid", "--ctty", "--wait", *SHELL, "--duration", "60s"]
    shell = subprocess.Popen(
        command, cwd=tmp_path, stdin=terminal, stdout=terminal, stderr=terminal
    )
    screen = bytearray()

    def show():
        while True:
            screen.extend(os.read(keyboard, 4096))

    threading.Thread(target=show, daemon=True).start()

    def enter(line, *keys):
        wait_for(lambda: screen.rstrip().endswith(b"mininet>"))
        screen.clear()
        os.write(keyboard, line.encode() + b"\n")
        for key in keys:
            wait_for(lambda: b"go\r" in screen)
            threading.Event().wait(0.3)
            os.write(keyboard, key)
        wait_for(lambda: screen.rstrip().endswith(b"mininet>"), 5)
        return screen.decode()

    enter("h1 sleep 50 &")
    for program in ("timeout 30 sleep 30", "sh -c 'timeout 30 sleep 30; :'", "setsid -w sleep 30"):
        enter(f"h1 echo go; while :; do {program}; done", b"\x03")
    enter("h1 sh -c 'trap \"\" INT; echo go; sleep 30'", *[b"\x03"] * 3)
    assert "said hi" in enter("h1 echo go; read x </dev/tty; echo said $x", b"hi\n")
    assert re.findall(r"\d+ (sleep \d+)", enter("h1 pgrep -a sleep")) == ["sleep 50"]
    os.write(keyboard, b"exit\n")
    assert shell.wait(30) == 0


@pytest.mark.parametrize(("datapath", "wire"), [("kernel", "netem"), ("user", "user")])
def test_every_kind_of_frame_arrives_once_as_it_was_sent(bpsdn_lab, datapath, wire):
    lab = bpsdn_lab(RING, algorithm="fast", traffic="none", datapath=datapath, wire=wire)
    for seed, failing in enumerate((None, ["a", "b"])):
        if failing:
            lab.inject(link=failing, down=True)
            pass_time(lab, 1)
        program = [sys.executable, odd_packets.__file__]
        listeners = {
            node: lab.start(node, [*program, "listen", f"h{n}-eth0", str(seed)])
            for n, node in enumerate("abcd", 1)
        }
        pass_time(lab, 1)
        lab.run("a", [*program, "send", "h1-eth0", str(seed)])
        got = {node: json.loads(each.wait().stdout) for node, each in listeners.items()}
        groups = [to != odd_packets.H3 for to, _, _ in odd_packets.frames(str(seed))]
        assert (got["a"], got["c"]) == ([0] * 80, [1] * 80)
        for node in "bd":
            assert {n for n, group in zip(got[node], groups, strict=True) if group} == {1}
    summary = lab.stop().summary
    account = summary["ledger"]["sessions"]["up"]
    assert (summary["ledger"]["losses"], account["offered"]) == ([], account["delivered"])
    assert account["delivered"] > 20


def test_changes_in_mininets_ways_are_events_or_are_refused(tmp_path):
    probe = "import socket as s; u=s.socket(2,2); u.setsockopt(0,2,1); u.sendto(b'',('h3',5001))"
    link = "py net.linksBetween(s1, s2)[0]"
    log, summary = typed(
        tmp_path,
        f'h1 {sys.executable} -c "{probe}"; sleep 0.5',
        *("py net.configLinkStatus('s1', 's4', 'down')", "sh sleep 0.5"),
        *(f"{link}.intf1.config(bw=2, delay='50ms', loss=0)", "sh sleep 0.5", "h1 ping -c 2 h2"),
        *("sh ip link set s1-eth5 up; sleep 0.5", f"{link}.intf2.config(jitter='1ms')"),
        *("py h1.intf().config(bw=1)", "py net.addLink(s1, s3)", "py s2.stop()"),
        *("h1 ip link set h1-eth0 mtu 9000; sleep 0.2", "h1 ping -c 1 -s 4000 h3"),
        *("sh ifconfig s3-eth1 down mtu 900; sleep 0.5", "pingall"),
    )
    events = [event for phase in summary["phases"] for event in phase["events"]]
    assert (events[0], events[-1], len(events)) == ("link d→a down", "link d→a up", 4)
    assert re.search(r"icmp_seq=2 .*time=10\d", log)
    for words in ("has no jitter", "h1-eth0 is not on a link", "addLink() cannot", "stop() cannot"):
        assert words in log
    assert "4008 bytes from" in log
    assert "12/12 received" in log
    for words in ("MTU of 9000", "MTU of 900 ", "s3-eth1 was set up again", "TTL of 1"):
        assert words in notices(summary)
    assert [loss["cause"] for loss in summary["ledger"]["losses"]] == ["hop limit"]
    assert "fail" not in {check["status"] for check in summary["checks"]}


@pytest.mark.parametrize("seed", range(2))
def test_a_port_whose_queues_are_replaced_is_named_and_the_ledger_is_made(bpsdn_lab, seed):
    draw = random.Random(seed)
    lab = bpsdn_lab(RING, algorithm=["fast", "local"][seed])
    ports = draw.sample(["s1-eth4", "s1-eth5", "s2-eth5", "s4-eth4", "s1-eth3"], 3)
    changes = ["replace dev {} root tbf rate 1mbit burst 10k latency 50ms", "del dev {} root"]
    changes += ["replace dev {} parent 1:1 netem delay 5ms"]
    for port, change in zip(ports, changes, strict=True):
        pass_time(lab, 1)
        assert lab.run(None, f"tc qdisc {change.format(port)}").returncode == 0
    pass_time(lab, 1)
    summary = lab.stop().summary
    assert sorted(re.findall(r"queues of port (\S+)", notices(summary))) == sorted(ports)
    assert (summary["partial"], summary["ledger"]["balances"]) == (False, True)


def test_a_switch_may_have_many_links_and_a_lab_has_a_stated_size(tmp_path):
    def star(leaves):
        links = [{"from": "hub", "to": leaf, "capacity": 1} for leaf in range(leaves)]
        return {"links": links, "sessions": [{"from": 0, "to": leaves - 1}]}

    options = bpsdn.RunOptions(settings=bpsdn.Settings(algorithm="fast"), duration_s=4)
    assert bpsdn.run(star(58), options, out=tmp_path).passed
    with pytest.raises(bpsdn.InputError, match="past the lab's limit of 200"):
        bpsdn.run(star(200), options, out=tmp_path / "large")
