"""A scheduler, workers and a client that share no folder and no network but their cables.

Runs as the first process of new namespaces, and prints a word for each stage that it passes.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from emulation.lab.host.commands import run, wait_for
from emulation.lab.host.namespaces import make_private
from tests.docs import blocks
from tests.support import BPSDN, ROOT

DASK, SCHEDULER = str(Path(BPSDN).with_name("dask")), "tls://10.9.0.2:8786"
PLUGIN = """
import numpy as np
import bpsdn
from shares import own

@bpsdn.register_algorithm
class Fixed(bpsdn.Algorithm):
    name = "fixed"

    def decide(self, observation):
        import lazy

        x = np.full(self.problem.sessions, own.SHARE * lazy.FACTOR)
        return bpsdn.Decision(x, np.full(self.problem.arcs, x[0]))
"""


def machine(number, *command, **environment):
    """The command gets a network of its own, and sees none of /run/home."""
    script = (
        "mount -t tmpfs own /run/home && cd /run/home && echo && read -r _ && ip link set lo up && "
        f'ip address add 10.9.0.{number}/24 dev eth0 && ip link set eth0 up && exec "$@"'
    )
    process = subprocess.Popen(
        ["unshare", "--net", "--mount", "sh", "-c", script, "-", *command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": "/run/home"} | environment,
    )
    process.stdout.readline()
    cable = f"link add m{number} up master lan type veth peer name eth0 netns {process.pid}"
    run("ip", *cable.split())
    process.stdin.write(b"\n")
    process.stdin.flush()


def worker(number, **environment):
    flags = "--nthreads", "2", "--no-nanny", "--no-dashboard", "--host", f"10.9.0.{number}"
    machine(number, DASK, "worker", SCHEDULER, *flags, **environment)


def sweep(share, scheduler=SCHEDULER, **environment):
    Path("shares/own.py").write_text(f"SHARE = {share}")
    flags = "--plugin", "plugin.py", "--algorithm", "fixed", "--slots", "40", "--seed", "1,2"
    command = [BPSDN, "sweep", "net.yaml", *flags, "--dask", scheduler, "--out", f"s{share}"]
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, env=os.environ | environment
    )
    print(done.stderr, file=sys.stderr)
    runs = (json.loads(file.read_text()) for file in Path(f"s{share}").glob("runs/*/summary.json"))
    return done, [summary["sessions"]["s1"]["delivered_bps"] for summary in runs]


def follow_the_manual():
    """Makes the certificate and the configuration that docs/reference/sweeps.md gives."""
    found = [text for _, text in blocks(ROOT / "docs/reference/sweeps.md")]
    os.makedirs("/run/tls")
    command = next(block for block in found if block.startswith("openssl"))
    subprocess.run(command.split(), cwd="/run/tls", check=True, capture_output=True)
    config = next(block for block in found if block.startswith("# tls.yaml"))
    Path("/run/tls/tls.yaml").write_text(config.replace(" dask.", " /run/tls/dask."))
    os.environ["DASK_CONFIG"] = "/run/tls/tls.yaml"


def main():
    make_private()
    follow_the_manual()
    from distributed import Client

    os.makedirs("/run/home/shares")
    os.chdir("/run/home")
    run("ip", "link", "add", "lan", "up", "type", "bridge")
    run("ip", "address", "add", "10.9.0.1/24", "dev", "lan")
    Path("plugin.py").write_text(PLUGIN)
    Path("lazy.py").write_text("FACTOR = 0.5")
    Path("net.yaml").write_text(
        "links: [{from: a, to: b, capacity: 4}]\nsessions: [{from: a, to: b}]"
    )
    for package in ("bpsdn", "controller", "emulation", "topologies"):
        shutil.copytree(ROOT / package, f"/run/other/{package}")
    with open("/run/other/controller/settings.py", "a") as file:
        file.write("# Another version.\n")

    machine(2, DASK, "scheduler", "--protocol", "tls", "--host", "10.9.0.2", "--no-dashboard")
    worker(3, PYTHONPATH="/run/other")
    with Client(SCHEDULER, timeout=60) as client:
        wait_for(client.nthreads, "a worker", 60)
        done, rates = sweep(0.5)
        assert (done.returncode, rates) == (2, [])
        assert "refused the worker at tls://10.9.0.3" in done.stderr
        assert "its source is" in done.stderr
        print("refused")

        worker(4)
        wait_for(lambda: len(client.nthreads()) == 2, "a second worker", 60)
        assert sweep(0.5)[1] == [1e6, 1e6]
        print("travelled")
        assert sweep(0.25)[1] == [5e5, 5e5]
        print("changed")

        done, rates = sweep(0.1, SCHEDULER.replace("tls", "tcp"))
        assert (done.returncode, rates, "--dask-insecure" in done.stderr) == (2, [], True)
        done, rates = sweep(0.1, DASK_CONFIG="")
        assert (done.returncode, rates, "Traceback" in done.stderr) == (2, [], False)
        print("guarded")


if __name__ == "__main__":
    main()
