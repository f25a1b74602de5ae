"""Runs the benchmarks, and prints Markdown tables. docs/measurements.md has the current ones."""

import argparse
import json
import os
import subprocess
import sys
import warnings
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    applications,
    backbones,
    control_law,
    demands,
    live,
    local,
    offline,
    pauses,
    per_switch,
    plain_mininet,
    race,
    recovery,
    scale,
    traffic,
    trust,
    virtual,
)
from emulation.lab.host.privilege import as_root, first_process


def memory_rows(_):
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.memory"], capture_output=True, check=True
    )
    return [["pairs", "peak memory of the process"], ["1,000,000", f"{int(done.stdout)} MB"]]


def rows_from_namespaces(module, _):
    command = as_root(first_process(f"benchmarks.{module}"))
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


SECTIONS = {
    "step": offline.step_rows,
    "memory": memory_rows,
    "settling": offline.settling_rows,
    "loop": live.loop_rows,
    "limits": live.limit_rows,
    "wire": partial(rows_from_namespaces, "delay_line"),
    "local": local.settling_rows,
    "converges": local.convergence_rows,
    "in-band": local.in_band_rows,
    "in-band-seeds": local.in_band_seed_rows,
    "backbones": backbones.backbone_rows,
    "mininet": backbones.mininet_rows,
    "figure": local.figure_rows,
    "optimum": trust.optimum_rows,
    "solvers": demands.solver_rows,
    "demands": demands.demand_rows,
    "matrices": demands.matrix_rows,
    "honest": trust.honest_rows,
    "verdicts": trust.verdict_rows,
    "faults": trust.fault_rows,
    "pauses": pauses.pause_rows,
    "pauses-modelled": pauses.model_rows,
    "recovery": recovery.recovery_rows,
    "compensators": recovery.compensator_rows,
    "planners": control_law.planner_rows,
    "planners-on-packets": control_law.packet_rows,
    "bursts": control_law.burst_rows,
    "sharing": control_law.sharing_rows,
    "per-switch": per_switch.rate_rows,
    "per-switch-failures": per_switch.failure_rows,
    "race": race.race_rows,
    "race-kinds": race.kind_rows,
    "race-figure": race.figure_rows,
    "race-on-packets": per_switch.race_rows,
    "scale": scale.scale_rows,
    "scale-changes": scale.change_rows,
    "scale-on-packets": scale.packet_rows,
    "week": traffic.week_rows,
    "day": traffic.day_rows,
    "flows": traffic.flow_rows,
    "completion": applications.completion_rows,
    "completion-real": applications.real_completion_rows,
    "long-connection": applications.long_connection_rows,
    "long-connection-real": applications.real_long_connection_rows,
    "queueing": applications.queueing_rows,
    "soak": live.soak_rows,
    "deployment": partial(rows_from_namespaces, "deployment"),
    "mininet-examples": plain_mininet.example_rows,
    "mininet-repeat": plain_mininet.repeat_rows,
    "virtual-scale": virtual.scale_rows,
    "virtual-cost": virtual.cost_rows,
    "virtual-repeat": virtual.repeat_rows,
    "virtual-agreement": virtual.agreement_rows,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: the first six)"
    )
    parser.add_argument("--seed", type=int, default=7, help="`fast` was tuned on seeds 1 to 3")
    parser.add_argument("--instances", help="for `scale`: a folder with cogentco.csv and kdl.csv")
    parser.add_argument("--seeds", type=int, default=5, help="how many the TCP sections use")
    arguments = parser.parse_args()
    scale.INSTANCES, applications.SEEDS = arguments.instances, arguments.seeds
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()!r}")
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.sections or list(SECTIONS)[:6]:
        print(f"\n## {name}\n")
        for number, row in enumerate(SECTIONS[name](arguments.seed)):
            print(
                "| " + " | ".join(row) + " |" + ("\n|" + "---|" * len(row)) * (number == 0),
                flush=True,
            )


main()
