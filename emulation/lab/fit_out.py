"""Files that `bpsdn mininet` printed in release 0.1.0 run `mn_helper` under this name."""

import runpy

if __name__ == "__main__":
    runpy.run_module("emulation.lab.mn_helper", run_name="__main__")
