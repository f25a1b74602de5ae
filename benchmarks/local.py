"""`local` against Algorithm 1: slots to settle, convergence, a live backbone, and one figure."""

from __future__ import annotations

import random
import statistics
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import bpsdn
from benchmarks.instances import random_network, real_network
from benchmarks.live import Row, health, run_once
from benchmarks.offline import Settling, settle
from bpsdn import Scenario, load_scenario
from bpsdn.report import canvas
from controller.algorithms.local.algorithm import Local
from controller.algorithms.rivals.admm import Admm
from controller.algorithms.yu_neely.algorithm import YuNeely
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from controller.theory.optimum import solve
from controller.theory.reference import References
from emulation.simulator.model import run_model
from tests.support import random_problem
from topologies.files.writer import scenario_data
from topologies.geography import GEOGRAPHIC, with_delays
from topologies.timeline import Conditions

_MOST_SLOTS = 12_000
_SCALE, _SLOT_S, _FAILS_S, _LASTS_S = 0.3, 0.175, 35, 70
_SETTLED_S, _RECOVERED_S = 20, 15
_FIGURE = Path(__file__).parent.parent / "docs" / "algorithms.svg"


def networks(seed: int) -> dict[str, Scenario]:
    draw = random.Random(seed)

    def with_sessions(graph: nx.Graph, count: int, weighted: bool = False) -> Scenario:
        graph = nx.convert_node_labels_to_integers(graph)
        sessions = [
            dict(zip(("from", "to"), draw.sample(list(graph), 2), strict=True))
            | {"weight": round(10 ** draw.uniform(-1, 1), 2) if weighted else 1}
            for _ in range(count)
        ]
        return bpsdn.from_networkx(graph, capacity="10Mbit", sessions=sessions)

    return {
        "six-node": load_scenario("six-node"),
        "Abilene, 30 sessions": real_network("abilene", 30, seed),
        "Abilene, 110 sessions": real_network("abilene", 110, seed),
        "NSFNET, 60 sessions": real_network("topozoo/Nsfnet", 60, seed),
        "GÉANT, 20 sessions": real_network("geant", 20, seed),
        "GÉANT, 100 sessions": real_network("geant", 100, seed),
        "fat tree, k = 4": load_scenario("fat-tree:4"),
        "ring of 12, 40 sessions": with_sessions(nx.cycle_graph(12), 40),
        "4 × 4 grid, 80 sessions": with_sessions(nx.grid_2d_graph(4, 4), 80),
        "the grid, weights from 0.1 to 10": with_sessions(nx.grid_2d_graph(4, 4), 80, True),
        "mesh of 20, 100 sessions": random_network(20, 60, 100, seed),
        "mesh of 16, unequal links": random_network(16, 48, 60, seed, unequal=True),
        "mesh of 30, unequal links": random_network(30, 100, 120, seed, unequal=True),
    }


def settling_rows(seed: int) -> Iterator[Row]:
    """`admm` gets its best ρ for each network."""
    yield ["network", "yu-neely", "admm", "its ρ", "local", "admm ÷ local"]
    ratios = []
    for name, scenario in networks(seed).items():
        problem = Problem.of(scenario)
        optimum = solve(problem).x
        paper, ours = (settle(kind, problem, optimum) for kind in (YuNeely, Local))
        rho, rival = best_admm(problem, optimum)
        ratio = rival.iterations / ours.iterations
        ratios += [(paper.iterations / ours.iterations, ratio)] * (len(scenario.nodes) >= 10)
        yield [name, str(paper), str(rival), f"{rho:g}", str(ours), f"{ratio:.1f}×"]
    over_paper, over_rival = map(statistics.geometric_mean, zip(*ratios, strict=True))
    means = f"{over_paper:.1f}× local", "", "", "", f"{over_rival:.1f}×"
    yield ["geometric mean, ten nodes or more", *means]


def best_admm(problem: Problem, optimum: np.ndarray) -> tuple[float, Settling]:
    """Goes down the ladder of ρ from its middle, each way, until two steps have not helped."""
    found: dict[float, Settling] = {}
    for ladder in ((1, 3, 10, 30, 100, 300, 1000), (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)):
        misses = 0
        for rho in ladder:
            best = min((run.iterations for run in found.values() if run.sure), default=np.inf)
            found[rho] = settle(Admm, problem, optimum, give_up=best, rho=rho)
            if (misses := misses + (best <= found[rho].iterations)) == 2:
                break
    return min(found.items(), key=lambda item: (not item[1].sure, item[1].iterations))


def converge(problem: Problem, message_loss: float) -> tuple[int | None, float]:
    """The slot from which it stayed within 1%, if any, and the worst backlog over its bound."""
    reference = References(problem).under(Conditions.initial(problem.scenario))
    bound = Local.proved_bounds["backlog"].limit(problem, None, reference.optimum)
    loop = SlotLoop(problem, Settings(algorithm="local", message_loss=message_loss))
    needed, peak = 0, 0.0
    for number, slot in enumerate(islice(run_model(problem, loop, 0.1), _MOST_SLOTS)):
        peak = max(peak, (slot.queues.physical / bound).max())
        if not reference.errors(problem, slot.admitted).max() <= 0.01:
            needed = number + 1
        elif number > 1.5 * needed + 30:
            return needed, peak
    return None, peak


def convergence_rows(seed: int) -> Iterator[Row]:
    yield ["messages lost", "converged", "median slots", "most slots", "worst backlog ÷ bound"]
    problems = [random_problem(k) for k in range(1000 * seed, 1000 * seed + 500)]
    for loss in (0, 0.1):
        needed, peaks = zip(*(converge(problem, loss) for problem in problems), strict=True)
        slots = [count for count in needed if count is not None]
        figures = f"{len(slots)} of 500", f"{np.median(slots):.0f}", str(max(slots))
        yield [f"{loss:.0%}", *figures, f"{max(peaks):.0%}"]


def in_band_run(seed: int, algorithm: str, clock: str) -> tuple[dict[str, Any], list[str]]:
    """Abilene with 30 sessions and geographic delays: the summary, and each phase's worst error."""
    scenario = with_delays(real_network("abilene", 30, seed), GEOGRAPHIC, [])
    failure = {"at": _FAILS_S, "link": list(next(iter(scenario.hops))), "down": True}
    data: dict[str, Any] = scenario_data(scenario) | {"events": [failure]}
    windows = np.round(
        np.array([(_SETTLED_S, _FAILS_S), (_FAILS_S + _RECOVERED_S, _LASTS_S)]) / _SLOT_S
    )
    pace = {"scale": _SCALE, "slot_s": _SLOT_S, "duration_s": _LASTS_S}
    result, errors = run_once(data, algorithm, exchange="in-band", clock=clock, **pace), []
    for phase, window in zip(result.typed_summary.phases, windows.astype(int), strict=True):
        got = np.nanmean(result.series["delivered_bps"][slice(*window)], axis=0)
        optimal = np.array([session.optimal_bps for session in phase.sessions.values()])
        served = optimal > 0  # The failure may cut a node off.
        errors.append(f"{np.abs(got[served] / optimal[served] - 1).max():.1%}")
    return result.summary, errors


def in_band_seed_rows(seed: int) -> Iterator[Row]:
    """`local` in virtual time. Each seed draws other sessions."""
    yield ["seed", "error", "after a failure", "verdict"]
    for number in range(seed, seed + 20):
        summary, errors = in_band_run(number, "local", "virtual")
        yield [str(number), *errors, summary["verdict"]]


def in_band_rows(seed: int) -> Iterator[Row]:
    yield ["algorithm", "error", "after a failure", "lost", "queueing delay", "late", "steal"]
    for algorithm in ("local", "yu-neely"):
        (summary, errors), lost = in_band_run(seed, algorithm, "real"), Counter()
        for loss in summary["ledger"]["losses"]:
            lost[loss["cause"]] += loss["packets"]
        delays_ms = [s["delay_queueing_ms"] or 0 for s in summary["sessions"].values()]
        causes = ", ".join(f"{packets} by {cause}" for cause, packets in lost.items())
        yield [algorithm, *errors, causes, f"{np.median(delays_ms):,.0f} ms", *health(summary)[2:]]


def figure_rows(seed: int) -> Iterator[Row]:
    """Simulates four algorithms on Abilene with 30 sessions, and draws docs/algorithms.svg."""
    scenario, slots = real_network("abilene", 30, seed), np.arange(1, 5001)
    yield ["algorithm", "within 1% from slot", "final backlog, kB"]
    with canvas.styled():
        figure, (errors, backlogs) = canvas.panels(2, columns=2)
        keys = []
        for number, name in enumerate(("dpp", "yu-neely", "local", "fast")):
            result = bpsdn.simulate(scenario, Settings(algorithm=name), slots=len(slots))
            optimal = [s.optimal_bps for s in result.typed_summary.sessions.values()]
            error = np.abs(result.series["admitted_bps"] / optimal - 1).max(axis=1)
            backlog, shade = result.series["backlog_bytes"].sum(axis=1), canvas.colour(number)
            [line] = errors.plot(slots, np.maximum(100 * error, 0.1), color=shade)
            backlogs.plot(slots, np.maximum(backlog / 1e6, 0.1), color=shade)
            keys.append((line, name))
            yield [name, str(result.typed_summary.settled_slot), f"{backlog[-1] / 1e3:,.0f}"]
        for axes, label in ((errors, "worst rate error (%)"), (backlogs, "total backlog (MB)")):
            axes.set(xlabel="slot", ylabel=label)
            canvas.log_scale(axes)
            canvas.log_scale(axes, x=True)
        canvas.legend(figure, keys)
        figure.savefig(_FIGURE, metadata={"Date": None})
