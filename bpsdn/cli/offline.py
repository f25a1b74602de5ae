"""The subcommands that need neither root nor Open vSwitch."""

from __future__ import annotations

import sys
from argparse import Namespace

from bpsdn.cli.arguments import settings_of
from bpsdn.cli.terminal import print_result, print_tables
from bpsdn.results.files import to_json
from bpsdn.results.folder import default_folder
from emulation.preparation import prepare, warn_of_small_alpha


def simulate(arguments: Namespace) -> int:
    from bpsdn import simulation

    scenario, settings = prepare(arguments.scenario, settings_of(arguments))
    result = simulation.simulate(
        scenario,
        settings,
        slots=arguments.slots,
        slot_s=arguments.slot_s,
        out=arguments.out or default_folder(scenario.name),
        overwrite=arguments.overwrite,
    )
    summary = result.typed_summary
    [rates] = (check for check in summary.checks if check.name == "rates")
    if summary.run.claims.optimal and (rates.measured or 0) > rates.limit:
        note = f"not settled yet ({rates.detail}); try more --slots"
        print(f"bpsdn: note: {note}", file=sys.stderr)
    return print_result(result, arguments.json)


def solve(arguments: Namespace) -> int:
    from bpsdn.solution import solution, solution_tables
    from controller.problem import Problem

    scenario, settings = prepare(arguments.scenario, settings_of(arguments))
    problem = Problem.of(scenario)
    warn_of_small_alpha(problem, settings.alpha)
    answer = solution(problem, settings.alpha, arguments.slot_s)
    if arguments.json:
        sys.stdout.write(to_json(answer))
    else:
        print_tables(solution_tables(answer))
    if not answer["certified"]:
        print(
            "bpsdn: the optimum could not be certified; the rates shown are feasible, and their "
            f"utility is within {answer['gap']:.3g} of the best",
            file=sys.stderr,
        )
    return 0 if answer["certified"] else 1


def report(arguments: Namespace) -> int:
    from bpsdn.report.page import write_report
    from bpsdn.results.load import load_result
    from controller.algorithms.registry import load_plugins

    load_plugins(arguments.plugins)
    results = [load_result(folder) for folder in arguments.folders]
    for result in results:
        if result.typed_summary.partial:
            print(
                f"bpsdn: note: {result.folder} is partial: {result.typed_summary.reason}",
                file=sys.stderr,
            )
    print(write_report(results, arguments.out))
    return 0
