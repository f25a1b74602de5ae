"""A real controller process, and switches that hang up before it has started."""

import os
import socket
import struct
import subprocess
from pathlib import Path

import pytest

from tests.live.conftest import wait_for
from tests.support import BPSDN

HELLO, FEATURES_REPLY, MULTIPART_REPLY = 0, 6, 19
STAGES = [
    (HELLO, b""),
    (FEATURES_REPLY, struct.pack("!QIBB2xII", 1, 0, 254, 0, 0, 0)),
    (MULTIPART_REPLY, struct.pack("!HH4x", 13, 0)),
]


@pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="counts threads in /proc")
def test_a_switch_that_leaves_during_start_up_leaves_no_thread_and_no_traceback():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    command = [BPSDN, "controller", "line:2", "--listen", str(address[1]), "--ovsdb", "unix:/none"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as controller:
        try:
            tasks = Path(f"/proc/{controller.pid}/task")
            wait_for(
                lambda: (
                    f"0100007F:{address[1]:04X} 00000000:0000 0A"
                    in Path("/proc/net/tcp").read_text()
                )
            )
            threads = len([*tasks.iterdir()])
            for stages in (1, 2, 3) * 3:
                with socket.create_connection(address) as switch:
                    for kind, body in STAGES[:stages]:
                        switch.recv(4096)
                        switch.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body)
                    switch.recv(4096)
            wait_for(lambda: len([*tasks.iterdir()]) <= threads + 1, 20)
            assert controller.poll() is None
        finally:
            controller.kill()
        assert "Traceback" not in controller.stdout.read()
