"""The first code inside the lab's namespaces: `python -m emulation.lab.enter SOCKET`."""

import os
import resource
import signal
import socket
import sys
from pathlib import Path

from emulation.lab.commands import run


def make_private() -> None:
    """Give these namespaces a /run and a /sys of their own, a loopback, and no IPv6 chatter."""
    if os.getpid() != 1:
        sys.exit("this must be the first process of new network, mount and PID namespaces")
    run("mount", "--no-mtab", "-t", "tmpfs", "bpsdn", "/run")
    run("mount", "--no-mtab", "-t", "sysfs", "bpsdn", "/sys")
    run("ip", "link", "set", "lo", "up")
    if (setting := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
        setting.write_text("1")  # Each network namespace has its own.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))


def main() -> None:
    # A handler, unlike SIG_IGN, is not inherited: Ctrl-C must reach programs run from the shell.
    signal.signal(signal.SIGINT, lambda *_: None)
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(sys.argv[1])
    make_private()

    from emulation.lab.supervisor import supervise

    supervise(connection)


if __name__ == "__main__":
    main()
