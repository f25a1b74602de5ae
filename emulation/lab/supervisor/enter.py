"""The first code inside the lab's namespaces: `python -m emulation.lab.supervisor.enter [SOCKET]`.

Without a socket, it takes commands on standard input and reports on standard output.
"""

import os
import signal
import socket
import sys

from emulation.lab.host.namespaces import make_private


def main(path: str | None = None) -> None:
    # A handler, unlike SIG_IGN, is not inherited: Ctrl-C must reach programs run from the shell.
    signal.signal(signal.SIGINT, lambda *_: None)
    if path:
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(path)
        commands = records = connection.detach()
    else:
        commands, records = os.dup(0), os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
    make_private()

    from emulation.lab.supervisor.main import Supervisor

    Supervisor(os.fdopen(commands, "rb"), os.fdopen(records, "wb")).run()


if __name__ == "__main__":
    main(*sys.argv[1:])
