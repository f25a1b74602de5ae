"""Records of real runs of six-node, and ways to falsify them.

In `fast`, link 2→4 is down from 5 s to 10 s, and switch 5 restarts at 15 s. In `yu-neely`, that
link fails at 22 s. In `shortest-path`, the sources' buffers overflow from about 2 s on.
"""

import json
import lzma
import shutil
from functools import cache
from itertools import pairwise

import msgspec
import numpy as np

from bpsdn import load_scenario
from bpsdn.results.upgrade import upgraded_run
from bpsdn.verdict.judge_records import judge_records
from bpsdn.verdict.trace.references import references_for
from controller.dataplane.wiring import Wiring
from controller.problem import Problem
from emulation.records import LiveInfo, Record
from tests.support import ROOT

FRAME = 1250
S1, S2 = 0, 1


def _run(folder):
    return msgspec.convert(upgraded_run(json.loads((folder / "run.json").read_text())), LiveInfo)


@cache
def _references(folder):
    return references_for(Problem.of(load_scenario(folder / "scenario.yaml")), _run(folder))


class Stored:
    def __init__(self, name):
        self.folder = folder = ROOT / f"tests/data/honest-{name}"
        self.run = _run(folder)
        lines = lzma.decompress((folder / "records.jsonl.xz").read_bytes()).splitlines()
        self.records, self.references = [*map(msgspec.json.decode, lines)], _references(folder)
        self.problem = self.references.problem
        self.wiring = Wiring(self.problem, self.run.shaped)
        [self.counts], [self.offered] = self.all("ledger"), self.all("offered")

    def all(self, kind, from_s=None):
        found = [record for record in self.records if record["type"] == kind]
        return found if from_s is None else [r for r in found if r["time_s"] >= from_s]

    def rows(self, session, from_s, to_s):
        rows = (row for record in self.all("received") for row in record["rows"])
        return [row for row in rows if row[1] == session and from_s <= row[0] / 10 < to_s]

    def queue(self, session, node):
        here = self.problem.queue_node == self.problem.scenario.nodes.index(node)
        return int((here & (self.problem.queue_session == session)).argmax())

    def buffer(self, session, node):
        return self.wiring.node_buffers.start + self.queue(session, node)

    def arc(self, session, tail, head):
        problem, link = self.problem, list(self.problem.scenario.hops).index((tail, head))
        return int(((problem.arc_link == link) & (problem.arc_session == session)).argmax())

    def admit(self, session, packets, path, at_s=np.inf):
        """More packets, which are carried along `path` at this time and go no further."""
        self.offered["packets"][session][1] += packets
        self.counts["arrived_packets"][session] += packets
        self.counts["admitted_packets"][session] += packets
        for report in self.all("slot", at_s):
            report["admitted_bytes"][session] += packets * FRAME
        for hop in pairwise(path):
            self.counts["sent_packets"][self.arc(session, *hop)] += packets
            for sample in self.all("kernel", at_s):
                sample["arc_sent_bytes"][self.arc(session, *hop)] += packets * FRAME

    def scale_delivery(self, session, factor, from_s, to_s):
        for row in self.rows(session, from_s, to_s):
            row[2] *= factor

    def overfill(self, link, share, from_s, to_s):
        """The link carries this share of its capacity more, as packets of no session."""
        capacity_bps = self.problem.capacity[link] * self.problem.scenario.unit_bps
        for sample in self.all("kernel", from_s):
            lasted_s = min(sample["time_s"], to_s) - from_s
            sample["control_sent_bytes"][link] += float(share * capacity_bps / 8 * lasted_s)

    def silence_controller(self, from_s, to_s):
        gone = [id(r) for r in self.all("slot", from_s) if r["time_s"] < to_s]
        self.records = [record for record in self.records if id(record) not in gone]

    def summary(self):
        records = msgspec.convert(self.records, list[Record], strict=False)
        return judge_records(self.run, records, self.references)[0]

    def failed(self):
        return {check.name for check in self.summary().checks if check.status == "fail"}

    def save(self, folder):
        shutil.copytree(self.folder, folder)
        (folder / "records.jsonl").write_text("".join(json.dumps(r) + "\n" for r in self.records))
