"""The kernels as they are written, or compiled. Numba is imported only for the latter."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from controller.solvers.multipliers import balance, search


class Kernels(NamedTuple):
    """The inner loops, either interpreted or compiled."""

    grow_trees: Callable[..., None]
    renew_paths: Callable[..., bool]
    balance: Callable[..., None]
    sum_elasticity: Callable[..., None]
    write_rates: Callable[..., None]


INTERPRETED = Kernels(
    search.grow_trees,
    search.renew_paths,
    balance.balance,
    balance.sum_elasticity,
    balance.write_rates,
)


def may_cache() -> bool:
    """Numba keeps machine code beside the source, where root must not trust a user's."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return not as_root or "NUMBA_CACHE_DIR" in os.environ or os.stat(__file__).st_uid == 0


@cache
def compiled() -> Kernels:
    """The first call on a machine compiles for some seconds. Later ones load Numba's cache."""
    import numba
    from numba.extending import register_jitable

    # No kernel allocates, so reference counting can go; it would cost more than the arithmetic.
    options: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
    for module in (balance, search):
        for name, helper in inspect.getmembers(module, inspect.isfunction):
            if name.startswith("_"):
                register_jitable(forceinline=True, **options)(helper)
    return Kernels(
        *(numba.njit(cache=may_cache(), nogil=True, **options)(kernel) for kernel in INTERPRETED)
    )
