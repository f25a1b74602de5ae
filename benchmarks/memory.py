"""The peak memory of a process that only runs `fast` on a million link-session pairs."""

from pathlib import Path

from benchmarks.instances import random_network, stepper
from controller.algorithms.fast.algorithm import Fast
from controller.problem import Problem
from controller.settings import Settings

if __name__ == "__main__":
    step = stepper(Fast(Problem.of(random_network(200, 1000, 1000, seed=0)), Settings()))
    for _ in range(20):
        step()
    print(int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1000)
