"""The flags of a lab, and of a controller for switches that are started elsewhere."""

from __future__ import annotations

from argparse import ArgumentParser
from pathlib import Path

from bpsdn.cli.flags.trial import add_exchange
from bpsdn.cli.flags.values import typed
from controller.settings import FRAMEWORKS
from emulation.options import CLOCKS, DATAPATHS, TRAFFIC, WIRES, RunOptions
from topologies.units import parse_delay, parse_duration, parse_number, parse_share


def add_framework(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--framework",
        choices=FRAMEWORKS,
        default=RunOptions.framework,
        help="what the controller app runs on (default: %(default)s)",
    )


def add_datapath(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--datapath",
        choices=DATAPATHS,
        default=RunOptions.datapath,
        help="Open vSwitch's datapath (default: %(default)s)",
    )


def add_host(parser: ArgumentParser) -> None:
    add_framework(parser)
    add_datapath(parser)
    parser.add_argument(
        "--traffic",
        choices=TRAFFIC,
        default=RunOptions.traffic,
        help="built-in UDP senders, iperf3, or only yours (default: %(default)s)",
    )


def add_duration(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        dest="duration_s",
        metavar="TIME",
        type=typed(parse_duration),
        help=f"how long to run (default: all of a demand series, or {RunOptions.duration_s:g} s)",
    )


def add_live(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_duration(parser)
    add_exchange(parser)
    add_host(parser)
    add(
        "--wire",
        choices=WIRES,
        default=RunOptions.wire,
        help="what gives links their serialisation, delay and loss (default: %(default)s)",
    )
    add(
        "--control-delay",
        dest="control_delay_s",
        metavar="TIME",
        type=typed(parse_delay, positive=False),
        default=RunOptions.control_delay_s,
        help="the one-way delay between the controller and each switch (default: none)",
    )
    add(
        "--scale",
        metavar="FACTOR",
        type=typed(parse_number),
        help="multiply every rate by this (default: 1, or what this host can carry)",
    )
    add(
        "--switch-processes",
        metavar="N",
        type=int,
        help="how many ovs-vswitchd share the switches (default: one, or more for a large network)",
    )
    add(
        "--force",
        action="store_true",
        help="run even if --scale or --slot asks too much of this host",
    )
    add(
        "--tolerance",
        metavar="SHARE",
        type=typed(parse_share),
        help="how far a rate may be from its optimum (default: 2%%, or 10%% with TCP)",
    )


def add_clock(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--clock",
        choices=CLOCKS,
        help="virtual time needs no root and suits any link speed (default: real)",
    )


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
    add("--listen", metavar="ADDRESS:PORT", default="127.0.0.1:6653", help="default: %(default)s")
    add(
        "--ovsdb", metavar="ADDRESS", help="for switches that name none (default: the local socket)"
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
        "--tolerance",
        metavar="SHARE",
        type=typed(parse_share),
        help="how far a rate may be from its optimum (default: 10%%)",
    )
    add(
        "--remove",
        action="store_true",
        help="remove our flows, meters and queues, and exit",
    )
