import pytest

from bpsdn import load_scenario


@pytest.fixture
def imported(cli, tmp_path):
    def run(name, content, *flags):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        done = cli("import", name, *flags)
        if done.status == 0:
            (tmp_path / "out.yaml").write_text(done.out, "utf-8")
            done.scenario = load_scenario(tmp_path / "out.yaml")
            done.links = [(k.tail, k.head, k.capacity_bps) for k in done.scenario.links]
            done.mbps = {
                u + v: done.scenario.links[k].capacity_bps / 1e6
                for (u, v), k in done.scenario.hops.items()
            }
        return done

    return run
