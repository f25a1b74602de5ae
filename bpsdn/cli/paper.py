"""`bpsdn paper`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from bpsdn.cli.terminal import print_tables
from bpsdn.lab import run
from bpsdn.paper.experiment import NETWORK, Experiment
from bpsdn.paper.figures import paper_charts
from bpsdn.report.canvas import Chart, styled
from bpsdn.report.comparison import comparison_charts, run_labels
from bpsdn.report.page import Page, write_page
from bpsdn.report.tables import Table, comparison_table
from bpsdn.results.drafts import drafting
from bpsdn.results.files import to_json, write_atomically, writing
from bpsdn.results.folder import (
    REPORT,
    RUN,
    SUMMARY,
    Result,
    check_free,
    claimed,
    default_folder,
    own_files,
)
from bpsdn.verdict.summary import FORMAT
from controller.settings import Settings
from emulation.lab.host import requirements
from emulation.options import RunOptions

# V = 500 is left out: it needs over four minutes to settle, and twice that to be measured.
_LIVE_RUNS = {
    "yu-neely": RunOptions(),
    "dpp-10": RunOptions(settings=Settings(algorithm="dpp", v=10)),
    "dpp-100": RunOptions(settings=Settings(algorithm="dpp", v=100), duration_s=130),
    "shortest-path": RunOptions(settings=Settings(algorithm="shortest-path")),
}


def paper(arguments: Namespace) -> int:
    folder = arguments.out or default_folder("paper")
    with claimed(folder, arguments.overwrite, (SUMMARY, REPORT, RUN)):
        return _reproduce(arguments, folder)


def _reproduce(arguments: Namespace, folder: Path) -> int:
    if arguments.live:
        requirements.ask_for_root()
        requirements.require(requirements.examine())
    experiment = Experiment.run()
    claims = experiment.claims()
    rows = [[c.subject, c.paper, c.measured, "pass" if c.holds else "fail"] for c in claims]
    tables = [
        Table("The paper's claims", ["subject", "the paper says", "we measure", "result"], rows)
    ]
    live = _run_live(folder, arguments.overwrite) if arguments.live else []
    with styled():
        blocks: list[Table | Chart] = [*tables, *paper_charts(experiment)]
        if live:
            tables.append(
                comparison_table(run_labels(live), [r.typed_summary for r in live], "On packets")
            )
            blocks += [tables[-1], *comparison_charts(run_labels(live), live)]
    passed = all(claim.holds for claim in claims) and all(result.passed for result in live)
    summary = {
        "format": FORMAT,
        "kind": "paper",
        "verdict": "pass" if passed else "fail",
        "claims": claims,
        **experiment.values(),
    }
    with drafting(folder, own_files(folder)) as draft, writing(draft):
        write_atomically(draft / SUMMARY, to_json(summary))
        write_page(
            Page("The paper's experiment", "on the six-node network", blocks), draft / REPORT
        )
    if arguments.json:
        sys.stdout.write(to_json(summary))
    else:
        print_tables(tables)
    print(f"Report: {folder / REPORT}", file=sys.stderr if arguments.json else sys.stdout)
    return 0 if passed else 1


def _run_live(folder: Path, overwrite: bool) -> list[Result]:
    for name in _LIVE_RUNS:
        check_free(folder / name, overwrite)
    results = []
    for name, options in _LIVE_RUNS.items():
        print(f"Running {name} on packets for {options.duration_s:g} s", file=sys.stderr)
        results.append(run(NETWORK, options, out=folder / name, overwrite=overwrite))
    return results
