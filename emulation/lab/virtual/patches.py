"""The few changes that the guest's kernel needs to the source of Linux."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from emulation.errors import LabError

SEED_PARAMETER = "random.seed"
"""On a guest kernel's command line."""


class Patch(NamedTuple):
    """A regular expression in one file, and what replaces each match."""

    file: str
    pattern: str
    replacement: str
    needed: bool = True


PATCHES = (
    # Before Linux 6.13 the registers' size is fixed, and on a processor with AMX no program starts.
    Patch("arch/x86/um/user-offsets.c", r"(LONGS\(HOST_FP_SIZE), \d+", r"\1, 11008", needed=False),
    # The guest's root cannot give the host's files away, and tcpdump, tar and others insist.
    Patch("fs/hostfs/hostfs_kern.c", r"attrs\.ia_valid \|= HOSTFS_ATTR_[UG]ID;", ""),
    # Each key of the random number generator is the seed and a count.
    Patch(
        "drivers/char/random.c",
        r"(static void extract_entropy)(\(void \*buf, size_t len\)\n\{)",
        r"static unsigned long seed;\nmodule_param(seed, ulong, 0444);\n"
        r"\1\2 static u64 count; u64 key[4] = {seed, ++count}; memset(buf, 0, len);\n"
        r"memcpy(buf, key, min(len, sizeof(key))); }\nstatic __maybe_unused void unused_entropy\2",
    ),
    # Mininet's CPULimitedHost needs cpusets, which Linux offers only with several processors.
    Patch("init/Kconfig", r'(bool "Cpuset controller"\n)\tdepends on SMP\n', r"\1"),
    Patch(
        "kernel/cgroup/cpuset.c",
        r"\Z",
        "__weak int task_can_attach(struct task_struct *p) { return 0; }\n"
        "__weak int cpuset_cpumask_can_shrink(const cpumask_t *a, const cpumask_t *b) {return 1;}\n"
        "__weak int dl_bw_alloc(int cpu, u64 dl_bw) { return 0; }\n"
        "__weak void dl_bw_free(int cpu, u64 dl_bw) {}\n",
    ),
    # TCP on links without a rate would never wait, and so stop the clock. Once 64 MB have been sent
    # with no moment in which all programs waited, each further byte takes 8 ns, as at 1 Gbit/s.
    Patch(
        "arch/um/kernel/process.c",
        r"(void um_idle_sleep\(void\)\n\{)",
        r"size_t sent_since_idle;\n\1 sent_since_idle = 0;",
    ),
    Patch(
        "net/ipv4/tcp.c",
        r"(int tcp_sendmsg\(struct[^{]*\{\n\tint ret;[^}]*release_sock\(sk\);)",
        r"#include <linux/delay.h>\nextern size_t sent_since_idle;\n"
        r"\1 if (ret > 0 && (sent_since_idle += ret) > 64 << 20) ndelay(8UL * ret);",
    ),
)


def patch(source: Path) -> None:
    for file, pattern, replacement, needed in PATCHES:
        text, matches = re.subn(pattern, replacement, (source / file).read_text())
        if needed and not matches:
            raise LabError(f"this source's {file} is not as expected; Linux 6.12 works")
        (source / file).write_text(text)
