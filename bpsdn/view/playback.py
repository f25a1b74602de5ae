"""A result's folder as frames to draw. A live run's are made as its records reach the disk."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bpsdn.report.layout import COLOURS, LOAD_COLOURS, NODE_NAME_WIDTH, node_places
from bpsdn.report.names import short_names
from bpsdn.results.drafts import in_use, located, result_folder
from bpsdn.results.folder import RECORDS, RUN, SUMMARY
from bpsdn.results.load import RecordFile, open_result, stored_trace
from bpsdn.results.upgrade import FIRST_RELEASE_LACKS
from bpsdn.verdict.trace.references import references_for
from bpsdn.view.spans import LiveSpans, Span, simulated_spans
from controller.problem import total_by
from controller.problem.environment import Environment
from controller.records import Failure
from controller.units import Units
from emulation.reader import reader_class
from emulation.records import ControllerInfo, Elapsed, FinalCounts, LiveInfo, Overloaded
from topologies.errors import InputError
from topologies.files.text import printable
from topologies.timeline import demand_steps, describe
from topologies.utility import Floats

Frame = dict[str, Any]

_FRAMES_AT_ONCE = 500  # In one answer, so that the page can begin to draw a long run.
_FLOWS_AT_ONCE = 100_000  # The same limit for a large network, whose frames have many flows.
_QUIET_S = 2.0  # With no new record for this long, the folder is asked whether it has a writer.
_LEAST_SHARE = 0.002
"""A flow is left out if it is less than this of both its link and its session."""


class Playback:
    """It does no work until it is asked, so a closed browser costs nothing."""

    def __init__(self, folder: Path) -> None:
        self._version = _version_of(folder)
        self._folder, (self._run, self._problem, records) = folder, open_result(folder)
        self._references = references_for(self._problem, self._run)
        self._units = Units(self._run.slot_s, self._problem.scenario.unit_bps)
        self._lock, self._frames = threading.Lock(), list[Frame]()
        self._demand_steps = {*demand_steps(self._problem.scenario, self._run.slot_s)}
        self._lacks = ""
        if isinstance(self._run, LiveInfo):
            if not records:
                raise InputError(f"{folder} has no {RECORDS}, from which a live run is played back")
            self._source = self._follow(self._run, records)
        else:
            self._source = simulated_spans(trace := stored_trace(folder, self._run, self._problem))
            self._lacks = "" if trace.has_links else FIRST_RELEASE_LACKS
        self._ended, self._heard_at = False, time.monotonic()
        self._failure: str | None = None

    def is_replaced(self) -> bool:
        return _version_of(self._folder) not in (self._version, None)

    def stage(self) -> dict[str, Any]:
        """What stays the same throughout."""
        scenario = self._problem.scenario
        places = node_places(scenario.nodes, scenario.hops, scenario.positions)
        index = {name: number for number, name in enumerate(scenario.nodes)}
        leaders = self._problem.leader.tolist()
        return {
            "version": self._version,
            "folder": printable(str(result_folder(self._folder).resolve())),
            "name": scenario.name,
            "algorithm": self._run.settings.algorithm,
            "simulated": not isinstance(self._run, LiveInfo),
            "stored": located(self._folder, SUMMARY).exists(),
            "pooled": self._problem.pooled,
            "lacks": self._lacks,
            "scale": getattr(self._run, "scale", 1),
            "bounded": self._run.claims.holds("backlog")
            and "backlog" in self._references.own_limits,
            "nodes": [
                {"name": name, "label": label, "place": places[name].tolist()}
                for name, label in short_names(scenario.nodes, NODE_NAME_WIDTH).items()
            ],
            "colours": len(COLOURS),
            "loads": LOAD_COLOURS,
            "links": [[index[tail], index[head]] for tail, head in scenario.hops],
            "sessions": [
                {
                    "name": s.name,
                    "from": s.source,
                    "to": s.destination,
                    "colour": COLOURS[f % len(COLOURS)],
                    "source": index[s.source],
                    "leader": leaders[f],
                }
                for f, s in enumerate(scenario.sessions)
            ],
        }

    def frames(self, first: int) -> dict[str, Any]:
        """Some of those from this number on, whether they are the last, and any failure."""
        end, flows = first + _FRAMES_AT_ONCE, 0
        with self._lock:
            while len(self._frames) < end and flows < _FLOWS_AT_ONCE and not self._ended:
                span = next(self._source, False)
                self._ended = span is False
                if not isinstance(span, Span):
                    break
                self._frames.append(self._frame(span))
                flows += len(self._frames[-1]["flows"])
            ended = self._ended and end >= len(self._frames)
            state = {"ended": ended, "failure": self._failure if ended else None}
            quiet = not self._ended and time.monotonic() > self._heard_at + _QUIET_S
            if quiet and first >= len(self._frames) and not in_use(result_folder(self._folder)):
                state = {"ended": True, "failure": "its command was killed before the run's end"}
            return {"frames": self._frames[first:end], "version": self._version} | state

    def _follow(self, run: LiveInfo, records: RecordFile) -> Iterator[Span | None]:
        """Gives None whenever it has caught up with the file."""
        spans = LiveSpans(reader_class(run)(self._problem, run.slot_s, kept=None), run.duration_s)
        # A controller's records are not followed, since a reload would change the sessions shown.
        for record in records if isinstance(run, ControllerInfo) else records.follow():
            self._heard_at = time.monotonic() if record else self._heard_at
            yield from spans.take(record) if record else [None]
            if isinstance(record, Failure | Overloaded):
                self._failure = record.message
            if isinstance(record, FinalCounts | Failure | Elapsed):
                return

    def _frame(self, span: Span) -> Frame:
        problem, units = self._problem, self._units
        now = Environment.of(problem, span.conditions)
        capacity_bps = now.capacity * units.unit_bps
        of_bound = self._references.backlog_over_bound(
            span.conditions, span.backlog_bytes / units.unit_bytes
        )
        delivered_bps = total_by(problem.leader, span.delivered_bps, problem.sessions)
        scale_bps = np.minimum(capacity_bps[problem.arc_link], delivered_bps[problem.arc_session])
        scale_bps *= not problem.pooled  # A destination's least flow may be all of one session's.
        arcs = np.flatnonzero(span.arc_bps > _LEAST_SHARE * scale_bps + 0.5)
        flows = [problem.arc_link[arcs], problem.arc_session[arcs], span.arc_bps[arcs]]
        held = np.flatnonzero(span.backlog_bytes >= 1)
        queues = [problem.queue_node[held], problem.queue_session[held], span.backlog_bytes[held]]
        by_node = total_by(problem.queue_node, span.backlog_bytes, len(problem.scenario.nodes))
        return {
            "time_s": round(span.shown_from * units.slot_s, 6),
            "mean_of_s": [round(s * units.slot_s, 6) for s in (span.slots.start, span.slots.stop)],
            "events": [*map(describe, span.events)],
            "stopped": np.flatnonzero(np.logical_not(span.conditions.active)).tolist(),
            "cut_off": np.flatnonzero(~problem.connected(now.usable)).tolist(),
            "optimal_bps": _whole(self._mean_optimum(span) * units.unit_bps),
            "delivered_bps": _whole(span.delivered_bps),
            "of_bound": of_bound.round(4).tolist(),
            "backlog_bytes": _whole(by_node),
            "queues": _whole(np.transpose(queues)),
            "capacity_bps": _whole(capacity_bps),
            "carried_bps": _whole(problem.link_load(span.arc_bps)),
            "flows": _whole(np.transpose(flows)),
        }

    def _mean_optimum(self, span: Span) -> Floats:
        """A series of demands can step within a span."""
        scenario, slot_s = self._problem.scenario, self._units.slot_s
        inner = (slot for slot in span.slots[1:] if slot in self._demand_steps)
        optima = [
            self._references.under(span.conditions.at(first * slot_s, scenario)).optimum.x
            * (end - first)
            for first, end in pairwise([span.slots.start, *inner, span.slots.stop])
        ]
        return np.sum(optima, axis=0) / len(span.slots)


def _version_of(folder: Path) -> str | None:
    """What tells a result from one that replaces it. None while the folder holds neither."""
    with contextlib.suppress(OSError):
        about = located(folder, RUN).stat()
        return f"{about.st_ino}-{about.st_mtime_ns}"
    return None


def _whole(values: Floats) -> list[Any]:
    return np.nan_to_num(values).round().astype(int).tolist()
