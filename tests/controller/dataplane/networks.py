"""The networks of these tests: the paper's, and one small enough to work out by hand."""

from bpsdn import load_scenario
from controller.dataplane.wiring import Wiring
from controller.problem import Problem
from controller.units import Units

UNITS = Units(0.1, 5e6)
PROBLEM = Problem.of(load_scenario("six-node"))
WIRING = Wiring(PROBLEM)

ROUND_UNITS = Units(0.1, 8e6)
"""One unit is 8 Mbit/s, and 100,000 bytes in a slot."""
AB, BC, AC = range(3)
"""The triangle's links. With one session they are its arcs too, and its queues are a and b."""


def triangle(sessions=1, **changes):
    """Sessions from a to c, over links of 2, 1 and 3 units."""
    capacities = {"ab": "16Mbit", "bc": "8Mbit", "ac": "24Mbit"}
    data = {
        "directed": True,
        "unit": "8Mbit",
        "links": [{"from": u, "to": v, "capacity": c} for (u, v), c in capacities.items()],
        "sessions": [{"name": f"s{f}", "from": "a", "to": "c"} for f in range(sessions)],
    }
    return Problem.of(load_scenario(data | changes))


TRIANGLE = triangle()
