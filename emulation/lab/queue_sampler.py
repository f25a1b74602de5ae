"""The kernel's own word on every queue, which owes nothing to the controller."""

from __future__ import annotations

import json
import os
import subprocess
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.dataplane.wiring import Wiring
from controller.problem import Ints
from emulation.errors import LabError
from emulation.lab.names import interface_name, throttle_name
from emulation.lab.qdiscs import class_id
from emulation.records import CpuTicks, KernelSample

_STATISTICS = ("bytes", "packets", "drops", "backlog", "qlen")


@dataclass(frozen=True)
class QueueCounts:
    """By port queue."""

    sent_bytes: Ints
    sent_packets: Ints
    dropped_packets: Ints
    queued_bytes: Ints
    queued_packets: Ints


class QueueSampler:
    """Asks one long-lived `tc` for all queues at once."""

    def __init__(self, wiring: Wiring, vswitchd_pid: int) -> None:
        self._wiring = wiring
        self._switch_stat = Path(f"/proc/{vswitchd_pid}/task/{vswitchd_pid}/stat")
        self._port_queue_of = {
            (name(port), class_id(queue)): (port_queue, name is throttle_name)
            for port_queue, (port, queue) in enumerate(wiring.port_queues)
            for name in (interface_name, throttle_name)
        }
        self._tc = subprocess.Popen(
            ["tc", "-statistics", "-json", "-batch", "-"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._lock = threading.Lock()
        self._last, self._totals = np.zeros((2, 3, len(wiring.port_queues)), dtype=np.intp)

    def sample(self) -> QueueCounts:
        assert self._tc.stdin and self._tc.stdout
        with self._lock:
            self._tc.stdin.write(b"qdisc show\n")
            self._tc.stdin.flush()
            if not (line := self._tc.stdout.readline()):
                raise LabError("tc, which reads the kernel's queues, has died")
            values = np.zeros((len(_STATISTICS), len(self._wiring.port_queues)), dtype=np.intp)
            for qdisc in json.loads(line):
                if place := self._port_queue_of.get((qdisc["dev"], qdisc.get("parent"))):
                    # What a throttle sends goes on to the port's own queue, and is counted there.
                    first = 2 * place[1]
                    values[first:, place[0]] += [qdisc[name] for name in _STATISTICS[first:]]
            # A queue that is made anew counts from 0 again.
            counters = values[:3]
            self._totals += np.where(counters < self._last, counters, counters - self._last)
            self._last = counters
            return QueueCounts(*self._totals.copy(), *values[3:])

    def record(self, time_s: float) -> KernelSample:
        wiring, problem, sample = self._wiring, self._wiring.problem, self.sample()
        queued = sample.queued_bytes
        backlog = queued[wiring.node_buffers] + problem.outflow(queued[wiring.link_queues])
        ticks = [int(word) for word in Path("/proc/stat").read_text().split(maxsplit=9)[1:9]]
        user, system = self._switch_stat.read_text().rpartition(")")[2].split()[11:13]
        return KernelSample(
            time_s=round(time_s, 5),
            backlog_bytes=backlog.astype(int).tolist(),
            shaper_bytes=queued[wiring.shapers].tolist(),
            arc_sent_bytes=sample.sent_bytes[wiring.link_queues].tolist(),
            control_sent_bytes=sample.sent_bytes[wiring.control_queue_of_link].tolist(),
            dropped_packets=int(sample.dropped_packets[: wiring.node_buffers.stop].sum()),
            cpu_ticks=CpuTicks(all=sum(ticks), idle=ticks[3] + ticks[4], stolen=ticks[7]),
            switch_cpu_s=(int(user) + int(system)) / os.sysconf("SC_CLK_TCK"),
        )
