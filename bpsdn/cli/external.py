"""The subcommands for switches that are started elsewhere."""

from __future__ import annotations

import contextlib
import json
import pprint
import ssl
import sys
from argparse import Namespace
from dataclasses import replace
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from bpsdn.cli.scenario import prepared, scenario_again
from bpsdn.cli.terminal import print_result
from bpsdn.service.metrics import Exporter
from bpsdn.service.recording import KEEP_MB, Recording
from bpsdn.service.supervisor import Supervisor
from controller.dataplane.wiring import Wiring, shaped_sessions
from controller.openflow.config import DEFAULT_OVSDB, ControllerConfig, SwitchError, Tls
from controller.problem import Problem
from emulation.datapaths import DATAPATHS, USER
from emulation.errors import LabError
from emulation.lab.host.privilege import plugin_environment
from emulation.lab.switches.layout import layout
from emulation.lab.virtual.clock import own_clock
from emulation.preparation import announce_claims, now, require_agents
from emulation.provenance import versions
from emulation.records import ControllerInfo
from topologies.errors import InputError, suggestion
from topologies.files.read_parts import parse_ovsdb_address
from topologies.files.writer import scenario_data
from topologies.scenario import DEFAULT_SLOT_S

_TOLERANCE = 0.1


def controller(arguments: Namespace) -> int:
    """Checks what it can, and then runs the controller until it is told to stop."""
    _check_flags(arguments)
    scenario, settings = prepared(arguments)
    if (node := arguments.node) is not None:
        if node not in scenario.nodes:
            raise InputError(f"--node: unknown node {node!r}; {suggestion(node, scenario.nodes)}")
        require_agents(settings, "--node")
        settings = replace(settings, exchange="in-band")
    wiring = Wiring(Problem.of(scenario), shaped_sessions(scenario, arguments.traffic))
    run = ControllerInfo(
        started=now(),
        slot_s=arguments.slot_s or scenario.slot_s or DEFAULT_SLOT_S,
        settings=settings,
        claims=announce_claims(wiring.problem, settings),
        versions=versions(settings.plugins, arguments.framework),
        tolerance=arguments.tolerance or _TOLERANCE,
        framework=arguments.framework,
        clock=own_clock(),
    )
    host, port = _address("--listen", arguments.listen)
    config = ControllerConfig(
        scenario=scenario_data(scenario),
        node=node,
        settings=settings,
        slot_s=arguments.slot_s,
        shaped=tuple(wiring.shaped.tolist()),
        listen_host=host,
        listen_port=port,
        ovsdb=parse_ovsdb_address(arguments.ovsdb or DEFAULT_OVSDB),
        tls=_tls(arguments),
        remove=arguments.remove,
    )
    exporter = None
    if arguments.metrics is not None:
        exporter = Exporter(*_address("--metrics", arguments.metrics), run, scenario, node)
    with contextlib.ExitStack() as held:
        recording = None
        if arguments.out:
            keep_mb = arguments.keep or KEEP_MB
            recording = Recording(arguments.out, arguments.overwrite, run, scenario, keep_mb)
            held.callback(recording.close)
        how = "TLS" if config.tls else "plain TCP"
        whom = f"{len(wiring.nodes)} switches" if node is None else f"switch {node!r}"
        print(f"listening on {host}:{port} ({how}) for {whom}", file=sys.stderr)
        supervisor = Supervisor(
            scenario, lambda: scenario_again(arguments), arguments.traffic, recording, exporter
        )
        status = supervisor.run(config, arguments.framework)
        if supervisor.recording and (result := supervisor.recording.finish()):
            from bpsdn.report.page import write_report

            write_report([result])
            print_result(result, as_json=False)
    return status


def _check_flags(arguments: Namespace) -> None:
    if arguments.framework == "ryu" and not find_spec("ryu"):
        raise LabError("Ryu is not installed; run `bpsdn setup-ryu`")
    if arguments.remove and (arguments.out or arguments.metrics):
        raise InputError("--remove runs no slots, so it takes neither --out nor --metrics")
    if arguments.control_delay_s or arguments.controller_at:
        raise InputError("--control-delay and --controller-at cannot move switches of your own")
    if arguments.node is not None and arguments.out:
        raise InputError("one switch's counters cannot be judged, so --node takes no --out")
    if (arguments.overwrite or arguments.keep or arguments.tolerance) and not arguments.out:
        raise InputError(
            "--overwrite, --keep and --tolerance are for a result; name its folder with --out"
        )


def _address(flag: str, text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"{flag} takes PORT or ADDRESS:PORT, not {text!r}")
    return host.strip("[]") or ControllerConfig.listen_host, int(port)


def _tls(arguments: Namespace) -> Tls | None:
    paths = (arguments.tls_key, arguments.tls_cert, arguments.tls_ca)
    if not any(paths):
        return None
    if not all(paths):
        raise InputError("TLS needs all of --tls-key, --tls-cert and --tls-ca")
    tls = Tls(*(str(Path(path).resolve()) for path in paths))
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls.certificate, tls.private_key)
        context.load_verify_locations(tls.ca_certificate)
    except OSError as error:
        raise InputError(f"cannot use {', '.join(paths)} for TLS: {error}") from None
    return tls


def mininet(arguments: Namespace) -> int:
    scenario, settings = prepared(arguments)
    wiring = Wiring(Problem.of(scenario), shaped_sessions(scenario, arguments.traffic))
    if scenario.has_delay_or_loss:
        print("bpsdn: note: under plain `mn`, links have no delay or loss", file=sys.stderr)
    datapath = DATAPATHS.get(arguments.datapath, USER).name
    order = {
        "scenario": scenario_data(scenario),
        "plugins": settings.plugins,
        "environment": plugin_environment(settings.plugins),
        "shaped": wiring.shaped.tolist(),
        "slot_s": scenario.slot_s or DEFAULT_SLOT_S,
        "datapath": datapath,
    }
    print((files("emulation.lab.switches") / "mininet_topo.py").read_text("utf-8"), end="\n\n")
    print("LAYOUT =", pprint.pformat(layout(wiring, datapath), width=100, sort_dicts=False))
    # Root runs it, so it must import nothing from the working folder (-I), nor leave caches (-B).
    print("HELPER =", ascii([sys.executable, "-I", "-B", "-m", "bpsdn", "mininet-queues"]))
    print("ORDER =", ascii(json.dumps(order)))
    print('topos = {"backpressure": lambda: custom_topo(LAYOUT, HELPER, ORDER)}')
    return 0


def mininet_queues(arguments: Namespace) -> int:
    from emulation.lab.mn_helper import set_up_queues

    try:
        set_up_queues(json.load(sys.stdin), arguments.action, arguments.controllers)
    except (json.JSONDecodeError, KeyError):
        raise InputError("this command is for the file that `bpsdn mininet` prints") from None
    except (LabError, SwitchError, OSError) as error:
        raise LabError(f"the switches' queues could not be set up: {error}") from None
    return 0
