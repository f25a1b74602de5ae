"""`bpsdn sweep`."""

from __future__ import annotations

import math
import os
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bpsdn.cli.arguments import options_of
from bpsdn.cli.flags.values import OPTIONS
from bpsdn.cli.progress import expected
from bpsdn.cli.scenario import delayed
from bpsdn.cli.terminal import print_tables
from bpsdn.results.folder import REPORT
from bpsdn.sweep import folder as sweep_folder
from bpsdn.sweep.cluster import run_on_dask
from bpsdn.sweep.grid import Cell, Grid
from bpsdn.sweep.metrics import METRICS
from bpsdn.sweep.statistics import comparisons_of, count_verdicts, groups_of
from bpsdn.sweep.workers import run_locally
from controller.algorithms.registry import ALGORITHMS, load_plugins
from controller.option import declared
from controller.problem import Problem
from controller.settings import Settings
from emulation.clocks import Clock
from emulation.errors import RunWarning
from emulation.lab.sizing.guest_fit import fit_to_guest
from emulation.lab.sizing.speed import usable_cores
from emulation.lab.virtual.clock import clock_of
from emulation.options import RunOptions
from topologies.errors import InputError, suggestion
from topologies.files.importers.convert import with_drawn_sessions
from topologies.files.importers.matrices.sessions import GRAVITY_LOAD, gravity, with_matrices
from topologies.files.load import load_scenario
from topologies.scenario import Scenario

_LIVE_ONLY = [
    *declared(RunOptions, but=("duration_s", "slot_s", "scale", "control_delay_s")),
    "exchange",
]


def sweep(arguments: Namespace) -> int:
    _check_flags(arguments)
    grid = _grid(arguments, notes := list[str]())
    baseline = arguments.baseline or grid.algorithms[0]
    if baseline not in grid.algorithms:
        raise InputError(f"--baseline must be one of this sweep's: {', '.join(grid.algorithms)}")
    cells, trials = grid.cells()
    if arguments.tuning_seeds and not trials:
        notes.append(
            "--tune-seed changes nothing, since no algorithm has parameters to choose from"
        )
    for note in notes:
        warnings.warn(note, RunWarning, stacklevel=1)
    with sweep_folder.claim(arguments.out):
        return _run_and_sum_up(arguments, grid, cells, trials, baseline)


def _run_and_sum_up(
    arguments: Namespace, grid: Grid, cells: list[Cell], trials: list[Cell], baseline: str
) -> int:
    """`trials` only choose the parameters."""
    folder: Path = arguments.out
    distinct = {cell.key: cell for cell in (*cells, *trials)}
    pending = [cell for cell in distinct.values() if not sweep_folder.is_done(folder, cell)]
    if not grid.live:  # Runs of one scenario follow each other, and so share its optima.
        pending.sort(key=lambda cell: cell.scenario_key)
    done = len(distinct) - len(pending)
    print(f"{len(distinct)} runs, {done} of them done already", file=sys.stderr)
    clock = clock_of(grid.options) if grid.live else None
    jobs = _jobs(arguments.jobs, clock)
    if clock and not clock.work_takes_time and pending:
        _tell_wall_time(pending, 1 if arguments.dask else min(jobs, len(pending)))
    finished = (
        run_on_dask(pending, arguments.dask, arguments.dask_insecure)
        if arguments.dask
        else run_locally(pending, jobs)
    )
    for number, (cell, files) in enumerate(finished, 1):
        sweep_folder.store(folder, cell, files)
        print(f"finished {number} of {len(pending)}", file=sys.stderr)

    for cell in distinct.values() if arguments.reports else ():
        sweep_folder.draw_report(folder, cell)
    runs = [sweep_folder.stored_run(folder, cell) for cell in cells]
    if arguments.rank_by and all(run.value(arguments.rank_by) is None for run in runs):
        note = f"no run gave {arguments.rank_by}, so parameters are ranked by their mean delay"
        warnings.warn(note, RunWarning, stacklevel=1)
    groups = [*groups_of(runs).values()]
    tuning = groups_of(sweep_folder.stored_run(folder, cell) for cell in trials)
    comparisons = comparisons_of(groups, tuning, baseline, arguments.rank_by)
    shown = sweep_folder.sum_up(folder, groups, comparisons)
    if arguments.json:
        sys.stdout.write((folder / sweep_folder.INDEX).read_text("utf-8"))
    else:
        print_tables(shown)
        print(f"Table: {folder / sweep_folder.CSV}\nReport: {folder / REPORT}")
    counts = ", ".join(f"{count} {word}" for word, count in count_verdicts(runs).items())
    print(f"{counts}; sweep.csv has each run's verdict", file=sys.stderr)
    return max(run.summary.exit_status for run in runs)


def _check_flags(arguments: Namespace) -> None:
    for name in () if arguments.live else _LIVE_ONLY:
        if getattr(arguments, name) != OPTIONS[name].default:
            raise InputError(f"{OPTIONS[name].flag} belongs to a sweep on packets; add --live")
    if arguments.slots is not None and (arguments.live or arguments.duration_s):
        raise InputError("--slots does not go with --live or --duration; give only --duration")
    if arguments.gravity is None and (arguments.every or arguments.top):
        raise InputError("--every and --top go with --gravity")
    if arguments.rank_by and arguments.rank_by not in METRICS:
        raise InputError(
            f"there is no metric {arguments.rank_by!r}; {suggestion(arguments.rank_by, METRICS)}"
        )
    if arguments.failing and arguments.failure_s is None:
        raise InputError("--fail-in goes with --fail-each-link")
    for name in sorted({*(arguments.failing or ())} - {*arguments.scenarios}):
        listed = ", ".join(arguments.scenarios)
        raise InputError(f"--fail-in names {name!r}, which is not one of this sweep's: {listed}")
    if arguments.failure_s is not None and arguments.failure_s < (arguments.warm_up_s or 0):
        raise InputError("--fail-each-link is within the --warm-up, which would hide its cost")
    if {*(arguments.tuning_seeds or ())} & {*(arguments.seeds or [0])}:
        raise InputError(
            "--tune-seed must have none of the seeds that --seed reports, by default 0"
        )
    if arguments.dask_insecure and not arguments.dask:
        raise InputError("--dask-insecure goes with --dask")
    if arguments.dask and arguments.jobs:
        note = "--jobs changes nothing with --dask, where each thread of a worker makes one run"
        warnings.warn(note, RunWarning, stacklevel=1)


def _grid(arguments: Namespace, notes: list[str]) -> Grid:
    options = options_of(arguments)
    if arguments.warm_up_s is None and arguments.failure_s:
        options = replace(
            options, settings=replace(options.settings, warm_up_s=arguments.failure_s)
        )
    seeds = [*dict.fromkeys(arguments.seeds or [0])]
    load_plugins(options.settings.plugins)
    params: dict[str, list[Any]] = {}
    for name, values in arguments.param_lists:
        params.setdefault(name, []).extend(values)
    named = arguments.algorithms or [Settings.algorithm]
    algorithms = (name for given in named for name in (ALGORITHMS if given == "all" else [given]))
    return Grid(
        scenarios=arguments.scenarios,
        drawn=partial(_drawn, arguments, notes),
        loads=arguments.loads or [None if arguments.gravity is None else GRAVITY_LOAD],
        bursts_s=arguments.bursts,
        slots_s=arguments.slots_s or [None],
        failure_s=arguments.failure_s,
        failing=[] if arguments.failure_s is None else arguments.failing or arguments.scenarios,
        algorithms=list(dict.fromkeys(algorithms)),
        params=params,
        message_losses=arguments.message_losses or [0.0],
        buffers_s=arguments.buffers_s or [None],
        plan_times_s=sorted({*(arguments.plan_times_s or ())}),
        feedbacks=[state == "on" for state in dict.fromkeys(arguments.feedbacks or ["on"])],
        seeds=seeds,
        tuning_seeds=arguments.tuning_seeds or [max(seeds) + 1 + k for k in range(len(seeds))],
        repeats=arguments.repeats,
        options=replace(options, clock=clock_of(options).name if arguments.live else None),
        live=arguments.live,
        duration_s=arguments.duration_s,
        slots=arguments.slots,
    )


def _drawn(arguments: Namespace, notes: list[str], source: str, seed: int) -> Scenario:
    scenario = load_scenario(source)
    if arguments.delay:
        scenario = delayed(scenario, source, arguments.delay, notes)
    if arguments.sessions is not None:
        scenario = with_drawn_sessions(scenario, arguments.sessions, seed)
    if arguments.gravity is not None:
        matrices = gravity(scenario, [*scenario.nodes], arguments.gravity, seed)
        scenario = with_matrices(scenario, matrices, arguments.every, arguments.top, [])
    return scenario.scaled(arguments.scale) if arguments.scale and not arguments.live else scenario


def _jobs(asked: int | None, clock: Clock | None) -> int:
    """A simulation has no clock."""
    if clock is None:
        return asked or os.cpu_count() or 1
    most = 1 if clock.work_takes_time else math.ceil(usable_cores())
    if asked and asked > most:
        note = f"--jobs is held to {most}: a real lab needs the machine, and a virtual one a core"
        warnings.warn(note, RunWarning, stacklevel=1)
    return min(asked or most, most)


def _tell_wall_time(cells: list[Cell], cores: int) -> None:
    fits = (fit_to_guest(Problem.of(load_scenario(c.scenario)), c.options) for c in cells)
    wall_s = sum(fit.expected_wall_s or 0 for fit in fits) / cores
    on = f"{cores} cores" if cores > 1 else "one core"
    print(f"In virtual time, {expected(wall_s)} on {on}.", file=sys.stderr)
