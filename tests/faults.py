"""Copies of the built-in algorithms, each with a planted fault."""

from dataclasses import replace

import networkx as nx
import numpy as np

from bpsdn import Decision, register_algorithm
from controller.algorithms.registry import ALGORITHMS, BUILT_IN
from controller.problem.routes import NO_ARC, Router
from controller.theory.optimum import solve
from tests.support import changeable_scenario


def short(self, decide, seen):
    """The victim never gets more than 90% of its optimum."""
    decision = decide(seen)
    most = 0.9 * solve(self.problem).x if self.slot == 1 else self.most
    self.most = np.where(self.hit, most, np.inf)
    return Decision(np.minimum(decision.x, self.most), decision.mu)


def stuck(self, decide, seen):
    """Every session keeps to its shortest route."""
    decision = decide(replace(seen, usable=seen.usable & self.shortest))
    return Decision(decision.x, decision.mu * self.shortest)


def swinging(self, decide, seen):
    """The victim's rate swings by a fifth, so that its mean stays about right."""
    decision = decide(seen)
    return Decision(decision.x * (1 + 0.2 * np.sin(self.slot / 3) * self.hit), decision.mu)


def starving(self, decide, seen):
    """The victim gets a crumb."""
    decision = decide(seen)
    return Decision(np.where(self.hit, np.minimum(decision.x, self.crumb), decision.x), decision.mu)


def hoarding(self, decide, seen):
    """A fifth of what the victim brings stays at its source, where the algorithm does not look."""
    problem, source = self.problem, self.problem.source[self.hit]
    unseen = np.isin(np.arange(problem.queues), source)
    decision = decide(replace(seen, backlog=seen.backlog * ~unseen))
    most = 0.8 * np.minimum(decision.x, seen.arrived)[self.hit]
    share = np.minimum(most / np.maximum(problem.outflow(decision.mu)[source], 1e-12), 1)
    return Decision(decision.x, decision.mu * np.where(unseen[problem.arc_tail], share, 1))


FAULTS = short, stuck, swinging, starving, hoarding


def planted(fault, algorithm, victim=0, crumb=0.01):
    """Registers the copy, which claims all that its original does, and returns its name.

    `crumb` is what a starved victim gets, in units.
    """
    original = BUILT_IN[algorithm]
    ALGORITHMS.pop(f"{algorithm}-{fault.__name__}", None)

    @register_algorithm
    class Faulty(original):
        name = f"{algorithm}-{fault.__name__}"
        paced = original.paced or fault is hoarding

        def __init__(self, problem, settings):
            super().__init__(problem, settings)
            self.hit, self.crumb, self.slot = np.arange(problem.sessions) == victim, crumb, 0
            router = Router(problem, np.full(problem.arcs, True))
            first = router.to_destination(np.ones(problem.links))[1]
            self.shortest = np.isin(np.arange(problem.arcs), first[first != NO_ARC])

        def decide(self, observation):
            self.slot += 1
            return fault(self, super().decide, observation)

    return Faulty.name


def victim_scenario(seed):
    """A changeable scenario of 65 s whose first session is always due something, and wants it."""
    data = changeable_scenario(seed, 65)
    victim = data["sessions"][0]
    victim.pop("demand", None)
    victim["utility"] = "log"
    graph, events = nx.Graph((link["from"], link["to"]) for link in data["links"]), []
    for event in data["events"]:
        rest = nx.restricted_view(graph, [], [event["link"]] if "down" in event else [])
        if event.get("session") != victim["name"] and nx.has_path(
            rest, victim["from"], victim["to"]
        ):
            graph = nx.Graph(rest)
            events.append(event | {"at": round(event["at"] / 3, 1)})
    return data | {"events": events}
