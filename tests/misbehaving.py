"""A plugin whose algorithms misbehave on purpose."""

import threading

import numpy as np

from bpsdn import Decision, register_algorithm
from controller.algorithms.fast.algorithm import Fast


@register_algorithm
class Starving(Fast):
    """It claims no optimum, and gives the first session nothing until a link fails."""

    name, optimal = "starving", False

    def decide(self, observation):
        decision = super().decide(observation)
        return Decision(decision.x * [not observation.usable.all(), 1], decision.mu)


@register_algorithm
class Hanging(Fast):
    name, slots = "hanging", 0

    def decide(self, observation):
        self.slots += 1
        if self.slots > 10:
            threading.Event().wait(60)
        return super().decide(observation)


@register_algorithm
class DeadEnd(Fast):
    """It sends to the second node, which is granted nothing."""

    name, optimal, paced = "dead-end", False, True

    def decide(self, observation):
        decision, problem = super().decide(observation), self.problem
        return Decision(decision.x, decision.mu * (problem.link_tail[problem.arc_link] != 1))


@register_algorithm
class Lazy(Fast):
    """It claims the optimum, and admits half of it."""

    name = "lazy"

    def decide(self, observation):
        decision = super().decide(observation)
        return Decision(np.divide(decision.x, 2), decision.mu)
