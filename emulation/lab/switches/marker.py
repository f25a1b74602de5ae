"""The program on each loop that marks tickets, since OpenFlow can match nothing that varies from
one packet of a connection to the next.

Each queue draws tickets in an order that is spread evenly over any range of them. A connection
keeps its ticket, and so its route, while it has under a quarter of the queue's packets, and for
the first dozen packets after a pause. A larger one draws a ticket for each packet. Where the
controller asks that connections be kept whole, that begins gradually, once it has sent for 1 s.
"""

from __future__ import annotations

from pathlib import Path

from controller.dataplane.wiring import KEEP_REQUEST, MARK_REQUEST
from emulation.errors import LabError
from emulation.lab.host.commands import run, tc
from emulation.lab.switches import bpf
from emulation.lab.switches.bpf import Register, call, compute, jump, load, store

_PINNED = Path("/run/bpf/marker")

R0, R1, R2, R3, R4, _, PACKET, QUEUE, CONNECTION, SCRATCH, FRAME = Register
_LOOKUP, _NANOSECONDS, _STORE_BYTES, _LOAD_BYTES, _HASH = 1, 5, 9, 26, 34
"""The kernel's helpers."""
_ENTRIES = 2**16
_PACKETS, _DRAWS, _QUEUE_TIME = 0, 8, 16
"""The fields of a queue."""
_LAST_PACKET, _LAST_TIME, _SPACING, _TICKET, _BUSY_NS = 0, 8, 16, 24, 32
"""The fields of a connection. Its spacing is the mean of the queue's packets to each of its own."""
_LABEL, _KEY = -8, -16
"""On the stack."""
_SOURCE_ADDRESS = 6

_MEAN_OF_BITS = 5
"""The spacing is a mean over 2⁵ packets, and is kept multiplied by that."""
_SMALL, _FRESH, _WIDEST = 4 << _MEAN_OF_BITS, 11 << _MEAN_OF_BITS - 1, 64
_PAUSE_NS = 100_000_000
"""A flowlet's pause of 15 ms finishes no transfer sooner, and doubles TCP's retransmissions."""
_WHOLE_NS = 1_000_000_000
"""Most transfers end sooner than this, and before another route would help them."""
_LAST_TICKET = 0xFF
_GOLDEN_SHARE = 0x61C88647
"""Of 2³². Its multiples fill a circle as evenly as any sequence can."""


def load_marker() -> str | None:
    """Returns why it could not be loaded, if it could not."""
    try:
        _PINNED.parent.mkdir()
        run("mount", "--no-mtab", "-t", "bpf", "bpsdn", str(_PINNED.parent))
        bpf.pin(_program(), _PINNED)
        tc([*attachment("lo"), "qdisc del dev lo clsact"])
    except (OSError, LabError) as error:
        return str(error)
    return None


def attachment(device: str) -> list[str]:
    """The lines for tc."""
    return [
        f"qdisc replace dev {device} clsact",
        f"filter replace dev {device} egress prio 1 handle 1 protocol all "
        f"bpf direct-action object-pinned {_PINNED}",
    ]


def _program() -> bpf.Program:
    yield compute(PACKET, "=", R1)
    yield from _copy(_LOAD_BYTES, 0, 4)
    yield load(R1, FRAME, _LABEL, 1)
    yield compute(R1, "&=", MARK_REQUEST >> 40)
    yield jump(R1, "==", 0, "done")

    yield load(SCRATCH, FRAME, _LABEL + 2, 2)
    yield from _look_up(QUEUE, 24)
    yield compute(R1, "=", PACKET)
    yield call(_HASH)
    yield compute(SCRATCH, "+=", R0)
    yield from _look_up(CONNECTION, 40)
    yield from _update_spacing()
    yield call(_NANOSECONDS)
    yield load(R3, QUEUE, _QUEUE_TIME)
    yield store(QUEUE, _QUEUE_TIME, R0)
    yield compute(R4, "=", R0)
    yield compute(R4, "-=", R3)
    yield load(R1, CONNECTION, _LAST_TIME)
    yield store(CONNECTION, _LAST_TIME, R0)
    yield compute(R0, "-=", R1)
    yield jump(R0, ">=", _PAUSE_NS, "paused")
    yield load(R2, CONNECTION, _BUSY_NS)
    yield compute(R2, "+=", R0)
    yield store(CONNECTION, _BUSY_NS, R2)
    yield jump(SCRATCH, ">=", _SMALL, "keep")
    yield load(R1, FRAME, _LABEL, 1)
    yield compute(R1, "&=", KEEP_REQUEST >> 40)
    yield jump(R1, "==", 0, "renew")
    # The share that draws grows over 2³² ns, since a sudden split would reorder TCP into collapse.
    yield load(R1, QUEUE, _PACKETS)
    yield compute(R1, "*=", _GOLDEN_SHARE)
    yield compute(R1, "<<=", 32)
    yield compute(R1, ">>=", 32)
    yield compute(R1, "+=", _WHOLE_NS)
    yield jump(R1, ">=", R2, "keep")
    yield from _draw()
    yield jump(R1, "==", R1, "mark")

    yield "paused"
    yield compute(SCRATCH, "=", _FRESH)
    yield jump(R0, "<", _WHOLE_NS, "renew")  # It has only waited for a retransmission.
    yield compute(R2, "=", 0)
    yield store(CONNECTION, _BUSY_NS, R2)
    # A connection that has its queue to itself gets the ticket that is the last to change hands.
    yield compute(R1, "=", _LAST_TICKET)
    yield load(R3, FRAME, _LABEL, 1)
    yield compute(R3, "&=", KEEP_REQUEST >> 40)
    yield jump(R3, "==", 0, "renew")
    yield jump(R4, ">=", _PAUSE_NS, "store")
    yield "renew"
    yield from _draw()
    yield "store"
    yield store(CONNECTION, _TICKET, R1)
    yield "keep"
    yield load(R1, CONNECTION, _TICKET)

    yield "mark"
    yield store(CONNECTION, _SPACING, SCRATCH)
    yield load(R2, FRAME, _LABEL + 1, 1)
    yield compute(R1, "&=", R2)
    yield store(FRAME, _LABEL + 1, R1, 1)
    yield from _copy(_STORE_BYTES, 1, 1)

    yield "done"
    yield compute(R0, "=", 0)
    yield bpf.leave()


def _draw() -> bpf.Program:
    """Leaves the queue's next ticket in R1."""
    yield load(R1, QUEUE, _DRAWS, 4)
    yield compute(R1, "+=", _GOLDEN_SHARE)
    yield store(QUEUE, _DRAWS, R1, 4)
    yield compute(R1, ">>=", 24)


def _update_spacing() -> bpf.Program:
    """Leaves the new spacing in SCRATCH."""
    yield load(R1, QUEUE, _PACKETS)
    yield compute(R1, "+=", 1)
    yield store(QUEUE, _PACKETS, R1)
    yield load(R2, CONNECTION, _LAST_PACKET)
    yield store(CONNECTION, _LAST_PACKET, R1)
    yield compute(R1, "-=", R2)
    yield jump(R1, "<", _WIDEST, "near")
    yield compute(R1, "=", _WIDEST)
    yield "near"
    yield load(SCRATCH, CONNECTION, _SPACING)
    yield compute(R2, "=", SCRATCH)
    yield compute(R2, ">>=", _MEAN_OF_BITS)
    yield compute(SCRATCH, "-=", R2)
    yield compute(SCRATCH, "+=", R1)


def _copy(helper: int, first: int, length: int) -> bpf.Program:
    """These bytes of the label, from the packet to the stack or back."""
    yield compute(R1, "=", PACKET)
    yield compute(R2, "=", _SOURCE_ADDRESS + first)
    yield compute(R3, "=", FRAME)
    yield compute(R3, "+=", _LABEL + first)
    yield compute(R4, "=", length)
    yield compute(Register.R5, "=", 0)
    yield call(helper)


def _look_up(target: Register, entry_bytes: int) -> bpf.Program:
    """The entry, in an array of its own, whose number is in SCRATCH."""
    yield compute(SCRATCH, "&=", _ENTRIES - 1)
    yield store(FRAME, _KEY, SCRATCH, 4)
    yield from bpf.new_array(R1, _ENTRIES, entry_bytes)
    yield compute(R2, "=", FRAME)
    yield compute(R2, "+=", _KEY)
    yield call(_LOOKUP)
    yield jump(R0, "==", 0, "done")
    yield compute(target, "=", R0)
