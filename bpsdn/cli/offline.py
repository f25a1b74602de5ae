"""The subcommands that need neither root nor Open vSwitch."""

from __future__ import annotations

import contextlib
import sys
from argparse import Namespace

from bpsdn.cli.scenario import prepared
from bpsdn.cli.terminal import print_result, print_tables
from bpsdn.cli.watch import play_back, viewer_for
from bpsdn.report.tables import setup_table
from bpsdn.results.files import indented_json
from bpsdn.results.folder import REPORT, SWEEP, default_folder
from controller.algorithms.registry import algorithm_class, load_plugins
from emulation.preparation import announce_claims, problem_for


def simulate(arguments: Namespace) -> int:
    scenario, settings = prepared(arguments)

    from bpsdn import simulation

    viewer, folder = viewer_for(arguments), arguments.out or default_folder(scenario.name)
    with contextlib.redirect_stdout(sys.stderr):  # A plugin may print.
        result = simulation.simulate(
            scenario,
            settings,
            slots=arguments.slots,
            slot_s=arguments.slot_s,
            out=folder,
            overwrite=arguments.overwrite,
        )
    status = print_result(result, arguments.json)
    quicker = algorithm_class(settings.algorithm).quicker
    summary = result.typed_summary
    if quicker and summary.verdict == "inconclusive" and summary.settled_slot is None:
        note = f"the rates have not settled; --algorithm {quicker} settles sooner"
        print(f"bpsdn: note: {note}", file=sys.stderr)
    if viewer:
        play_back(viewer, folder)
    return status


def solve(arguments: Namespace) -> int:
    scenario, settings = prepared(arguments)

    from bpsdn.solution import solution, solution_tables
    from controller.problem import Problem

    # α belongs to the paper's bounds, which need a queue for each session.
    problem = problem_for(scenario, settings) if settings.alpha else Problem.compact(scenario)
    announce_claims(problem, settings)
    answer = solution(problem, settings.alpha, arguments.slot_s)
    if arguments.json:
        sys.stdout.write(indented_json(answer))
    else:
        print_tables(solution_tables(answer))
    if not answer["certified"]:
        print(
            "bpsdn: the optimum could not be certified; the rates marked unsure are only feasible, "
            f"and the utility is within {answer['gap']:.3g} of the best",
            file=sys.stderr,
        )
    return 0 if answer["certified"] else 1


def check(arguments: Namespace) -> int:
    from bpsdn.results.load import judge_afresh, stored_verdict

    load_plugins(arguments.plugins)
    result, stored = judge_afresh(arguments.folder), stored_verdict(arguments.folder)
    if stored not in (None, result.typed_summary.verdict):
        print(f"bpsdn: note: the folder's own summary says {stored!r}", file=sys.stderr)
    if not arguments.json:
        print_tables([setup_table(result.typed_summary)])
    return print_result(result, arguments.json)


def report(arguments: Namespace) -> int:
    from bpsdn.report.page import write_report
    from bpsdn.results.load import load_result

    load_plugins(arguments.plugins)
    [first, *others] = arguments.folders
    if not (others or arguments.out) and all((first / name).exists() for name in (SWEEP, REPORT)):
        print(first / REPORT)  # A sweep draws it whenever it has new runs.
        return 0
    results = [load_result(folder) for folder in arguments.folders]
    for result in results:
        if result.typed_summary.partial:
            print(
                f"bpsdn: note: {result.folder} is partial: {result.typed_summary.reason}",
                file=sys.stderr,
            )
    print(write_report(results, arguments.out))
    return 0
