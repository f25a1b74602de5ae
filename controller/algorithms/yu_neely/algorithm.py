"""Algorithm 1's parameter, its claims and its bounds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

from controller.algorithms.agents import DistributedAlgorithm
from controller.algorithms.interface import Bound
from controller.algorithms.parameters import Positive
from controller.algorithms.yu_neely.agent import YuNeelyAgent
from controller.problem import Problem
from controller.theory.bounds import node_alpha, paper_bounds


def _from_paper(name: str, constant: str) -> Bound:
    return Bound(
        name,
        lambda problem, params, optimum: getattr(
            paper_bounds(problem, optimum, params.alpha), constant
        ),
    )


class YuNeely(DistributedAlgorithm):
    """The paper's Algorithm 1, whose utility gap vanishes while its queues stay bounded."""

    name = "yu-neely"
    agent = YuNeelyAgent
    optimal = True
    quicker = "local"
    proved_bounds: ClassVar = {
        "utility_gap": _from_paper("Theorem 1", "zeta"),
        "virtual_queue": _from_paper("Theorem 2", "virtual_queue"),
        "backlog": _from_paper("Corollary 1", "physical_queue"),
    }

    @dataclass(frozen=True)
    class Params:
        alpha: Positive | None = field(
            default=None, metadata={"help": "α at every node; without it, each has (d + 1)/2"}
        )

    @classmethod
    def why_unproved(cls, problem: Problem, params: Any) -> str | None:
        needed = node_alpha(problem.degree)
        if params.alpha is None or params.alpha >= needed.max():
            return None
        node = problem.scenario.nodes[int(needed.argmax())]
        return (
            f"α = {params.alpha:g} is below (d + 1)/2 = {needed.max():g} at node {node!r}, so the "
            "paper's bounds do not hold, and the rates may not converge"
        )
