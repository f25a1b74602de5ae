"""How soon a miss would be gone at the pace that a phase's own records show.

No algorithm is run here, so a fault cannot excuse itself, and plugins are judged like built-ins.
"""

from __future__ import annotations

import numpy as np

from topologies.utility import Floats

PARTS = 16
"""A phase is cut into this many. The later half of them is its steady window."""


def block_means(values: Floats, blocks: int) -> Floats:
    """The means of consecutive, nearly equal blocks of rows. What was not recorded is left out."""
    starts = np.linspace(0, len(values), min(blocks, len(values)), endpoint=False).astype(int)
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=float)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)


def phases_to_go(misses: Floats) -> float:
    """How many more lengths of the phase its miss needs to reach 0. It spans the phase."""
    parts = block_means(misses[~np.isnan(misses)], PARTS)
    if len(parts) < 4:
        return np.inf
    _, second, third, last = block_means(parts, 4)
    if last < 0.9 * second and last < third:
        return float(last / (2 * (second - last)))
    falls, fall = np.diff(parts) < 0, parts[-4] - parts[-1]
    # Three falls in a row also come by chance, so those must be steep.
    if falls[-PARTS // 2 :].all() or (falls[-3:].all() and fall > 0.1 * parts[-4]):
        return float(parts[-1] / (fall * PARTS / 3))
    return np.inf


def is_changing(misses: Floats, noise: float) -> bool:
    """Whether the miss varies by a fifth or more after the first quarter of the phase."""
    parts = block_means((later := misses[len(misses) // 4 :])[~np.isnan(later)], 6)
    return bool(len(parts) and np.ptp(parts) > 0.2 * parts.mean() + noise)
