"""Mutation testing: the share of small, deliberate faults that the tests without a lab catch.

    pip install -e '.[dev,mutation]'
    python -m benchmarks.mutation --seed 2

Cosmic Ray makes the mutants, and a seeded sample of them is tried, one at a time, in a temporary
copy of the tree. A mutant is caught if its tests fail or hang. One that changes nothing, such as
one in a type annotation, counts as a survivor. A seed gives the same sample for the same source.
"""

import argparse
import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).parent.parent
COPIED = ["benchmarks", "bpsdn", "controller", "emulation", "tests", "topologies"]
LIBRARIES = ["cvxpy", "networkx", "numba", "os_ken.base.app_manager", "pytest", "yaml"]
"""Imported once, before forking: importing them takes longer than most of the tests."""
TIMEOUT_S = 20


def tests_by_source():
    algorithms, dataplane = "tests/controller/algorithms", "tests/controller/dataplane"
    slots, openflow = [f"{algorithms}/test_slots.py"], ["tests/controller/openflow"]
    tests = {
        "controller/algorithms/yu_neely/equations.py": [*slots, f"{algorithms}/test_equations.py"],
        "controller/algorithms/yu_neely/agent.py": slots,
        "controller/algorithms/rivals/drift_plus_penalty.py": slots,
    }
    for path in sorted(ROOT.glob("controller/dataplane/[!_]*.py")):
        own = {f"{dataplane}/test_{path.name}": None, f"{dataplane}/test_control.py": None}
        tests[f"controller/dataplane/{path.name}"] = list(own)
    return tests | {
        "controller/forwarding/cycles.py": ["tests/controller/forwarding/test_cycles.py"],
        "controller/openflow/pipeline.py": openflow,
        "controller/openflow/switch.py": openflow,
        "bpsdn/verdict/ledger/accounts.py": ["tests/bpsdn/verdict/test_ledger.py"],
    }


class Mutant(NamedTuple):
    source: str
    operator: str
    occurrence: int
    line: int


def mutants_of(source):
    nodes = list(ast_nodes(get_ast((ROOT / source).read_text())))
    for name in sorted(plugins.operator_names()):
        kind = plugins.get_operator(name)
        if not kind.arguments():
            operator = kind()
            places = (place for node in nodes for place in operator.mutation_positions(node))
            for occurrence, ((line, _), _) in enumerate(places):
                yield Mutant(source, name, occurrence, line)


def run_pytest(tree, tests, quiet):
    """In a forked process, which has imported none of the project yet."""
    os.chdir(tree)
    sys.path.insert(0, str(tree))
    sys.dont_write_bytecode = True  # A cached mutant could pass for the next one of its size.
    del sys.modules["benchmarks"]
    if quiet:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    options = ["-x", "-q", "--assert=plain", "-p", "pytest_timeout", "-p", "no:cacheprovider"]
    sys.exit(import_module("pytest").main([*options, *["--tb=no"] * quiet, *tests]))


def outcome(tree, tests, quiet=True):
    process = multiprocessing.get_context("fork").Process(
        target=run_pytest, args=(tree, tests, quiet)
    )
    process.start()
    process.join(TIMEOUT_S)
    if process.is_alive():
        process.kill()
        process.join()
        return "hung"
    return "failed" if process.exitcode else "passed"


def try_mutant(tree, mutant, tests):
    """Returns the tests' outcome, and the line as it was mutated."""
    path = tree / mutant.source
    original = path.read_text()
    mutated = mutate_code(original, plugins.get_operator(mutant.operator)(), mutant.occurrence)
    path.write_text(mutated)
    try:
        return outcome(tree, tests), mutated.splitlines()[mutant.line - 1].strip()
    finally:
        path.write_text(original)


def try_sample(tree, sample, tests):
    """Prints the survivors, and returns the number caught by source."""
    for group in dict.fromkeys(tuple(tests[mutant.source]) for mutant in sample):
        if outcome(tree, group) != "passed":
            outcome(tree, group, quiet=False)
            sys.exit(f"{' '.join(group)} must pass within {TIMEOUT_S} s before any mutation")
    caught = Counter()
    for mutant in sample:
        result, line = try_mutant(tree, mutant, tests[mutant.source])
        caught[mutant.source] += result != "passed"
        if result != "failed":
            word = "survived" if result == "passed" else "caught by the time-out"
            change = mutant.operator.removeprefix("core/")
            print(f"{word}: {mutant.source}:{mutant.line} {change}\n    {line}", flush=True)
    return caught


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.mutation",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--seed", type=int, default=2, help="the tests were tuned on seed 1")
    parser.add_argument("--count", type=int, default=150, help="mutants to try (default: 150)")
    parser.add_argument("--only", default="", help="mutate only files with this in their path")
    arguments, began = parser.parse_args(), time.monotonic()
    tests = {source: t for source, t in tests_by_source().items() if arguments.only in source}
    if not tests or arguments.count < 1:
        parser.error("--only and --count leave no mutant to try")
    mutants = [mutant for source in tests for mutant in mutants_of(source)]
    count = min(arguments.count, len(mutants))
    sample = sorted(random.Random(arguments.seed).sample(mutants, count))

    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    for library in LIBRARIES:
        import_module(library)
    with tempfile.TemporaryDirectory(prefix="bpsdn-mutation-") as folder:
        tree = Path(folder)
        shutil.copy(ROOT / "pyproject.toml", tree)
        for name in COPIED:
            shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
        caught = try_sample(tree, sample, tests)

    tried = Counter(mutant.source for mutant in sample)
    rows = [(source, caught[source], tried[source]) for source in tried]
    print("\n| file | caught | tried | share |\n|---|---|---|---|")
    for name, hits, total in [*rows, ("all", caught.total(), count)]:
        print(f"| {name} | {hits} | {total} | {hits / total:.0%} |")
    seconds = time.monotonic() - began
    print(f"\nSeed {arguments.seed}: {count} of {len(mutants)} mutants, in {seconds:.0f} s.")


if __name__ == "__main__":
    main()
