"""The flags of a lab, and of a controller for switches that are started elsewhere."""

from __future__ import annotations

from argparse import ArgumentParser
from pathlib import Path

from bpsdn.cli.flags.values import flags_of, typed
from controller.option import declared
from emulation.options import RunOptions
from topologies.units import parse_number


def add_live(parser: ArgumentParser) -> None:
    flags_of(*declared(RunOptions, but=("slot_s", "clock", "control_delay_s")), "exchange")(parser)
    parser.set_defaults(duration_s=None)  # Unless it is given, a series of demands sets it.


def add_virtual(parser: ArgumentParser) -> None:
    parser.add_argument(
        "command", metavar="-- COMMAND", nargs="+", help="it runs as the guest's root"
    )


def add_kernel_source(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--source",
        metavar="TARBALL",
        type=Path,
        help="the Linux source to build, even if a kernel is there (default: the distribution's)",
    )


def add_shell(parser: ArgumentParser) -> None:
    parser.set_defaults(duration_s=3600.0)
    [flag] = (action for action in parser._actions if action.dest == "duration_s")
    flag.help = "the shell ends by itself after this long (default: 1h)"


def add_attach(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--lab", metavar="PID", type=int, help="which lab, if several are running")
    add("node", metavar="NODE", help="a node's name, or its host's or switch's, like h1 or s1")
    add("command", metavar="-- COMMAND", nargs="+", help="it runs as root")


def add_carried(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--traffic",
        choices=("tcp", "udp"),
        default="tcp",
        help="what sessions without a protocol carry: tcp is shaped, udp policed (default: tcp)",
    )


def add_controller(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--node", metavar="NAME", help="control this node's switch alone, as one of its agents")
    add(
        "--listen",
        metavar="ADDRESS:PORT",
        default="127.0.0.1:6653",
        help="where switches connect (default: %(default)s)",
    )
    add(
        "--ovsdb",
        metavar="ADDRESS",
        help="the database of switches that name none (default: local)",
    )
    add("--tls-key", metavar="FILE", help="the controller's private key")
    add("--tls-cert", metavar="FILE", help="the controller's certificate")
    add("--tls-ca", metavar="FILE", help="the authority that signed the switches' certificates")
    add("--metrics", metavar="ADDRESS:PORT", help="serve Prometheus; a bare port is on loopback")
    add("--out", metavar="DIR", type=Path, help="store a result, or go on with the one there")
    add("--overwrite", action="store_true", help="replace a result that is there")
    add(
        "--keep",
        metavar="MB",
        type=typed(parse_number),
        help="the disk space for the result's earlier parts (default: 1000)",
    )
    add(
        "--remove",
        action="store_true",
        help="remove our flows, meters and queues, and exit",
    )


def add_mininet_queues(parser: ArgumentParser) -> None:
    parser.add_argument("action", choices=("start", "stop"))
    parser.add_argument("controllers", metavar="TARGET", nargs="*", help="like tcp:127.0.0.1:6653")
