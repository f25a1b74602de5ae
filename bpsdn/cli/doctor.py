"""`bpsdn doctor`."""

from argparse import Namespace

from emulation.clocks import CLOCKS, REAL, VIRTUAL
from emulation.lab.host.requirements import Requirement, examine, examine_programs
from emulation.lab.virtual.kernel import SETUP, Kernel, obstacle


def doctor(arguments: Namespace) -> int:
    """The exit status is for the clock that was asked about."""
    needs = {
        REAL: examine(arguments.traffic, arguments.datapath, arguments.framework),
        VIRTUAL: [*examine_programs(arguments.traffic, arguments.framework), _guest_kernel()],
    }
    needed = needs[CLOCKS.get(arguments.clock, REAL)]
    every = [*needed, *examine("tcp", "kernel", "ryu", silent=True), *needs[VIRTUAL]]
    for finding in {finding.need: finding for finding in every}.values():
        lacking = "MISSING " if finding.need in (f.need for f in needed) else "optional"
        print(
            f"ok       {finding.need}"
            if finding.met
            else f"{lacking} {finding.need}: {finding.mend}"
        )
    real, virtual = (all(finding.met for finding in needs[clock]) for clock in needs)
    if real:
        print("This host can run the lab." + " It can do so in virtual time too." * virtual)
    elif virtual:
        print("This host can run the lab, but only with --clock virtual.")
    else:
        print("This host can simulate, solve and report, but not run the lab.")
    return 0 if all(finding.met for finding in needed) else 2


def _guest_kernel() -> Requirement:
    need = "the virtual clock's kernel"
    if cause := obstacle():
        return Requirement(need, False, f"it cannot work here, since {cause}")
    kernel = Kernel.installed()
    return Requirement(f"{need} (Linux {kernel.release})" if kernel else need, bool(kernel), SETUP)
