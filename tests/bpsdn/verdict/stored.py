"""Records of real runs, to be altered and judged again."""

import json
from functools import cache

import msgspec

from bpsdn.verdict.live import judge_live
from controller.dataplane.wiring import Wiring
from controller.problem import Problem
from controller.theory.reference import References
from emulation.records import LiveInfo, Record
from tests.support import ROOT
from topologies import load_scenario


@cache
def _references(folder):
    return References(Problem.of(load_scenario(folder / "scenario.yaml")), None)


class Stored:
    def __init__(self, name):
        folder = ROOT / "tests/data" / name
        self.run = msgspec.json.decode(
            (folder / "run.json").read_bytes(), type=LiveInfo, strict=False
        )
        self.records = [*map(json.loads, (folder / "records.jsonl").read_text().splitlines())]
        self.references = _references(folder)
        self.problem = self.references.problem
        self.wiring = Wiring(self.problem, self.run.shaped)

    def all(self, kind):
        return [record for record in self.records if record["type"] == kind]

    def queue(self, session, node):
        problem = self.problem
        here = problem.queue_node == problem.scenario.nodes.index(node)
        return int((here & (problem.queue_session == session)).argmax())

    def summary(self):
        records = msgspec.convert(self.records, list[Record], strict=False)
        return judge_live(self.run, records, self.references)[0]
