"""Series of demands and flows in a scenario."""

from itertools import islice

import numpy as np
import pytest
import yaml

from bpsdn import InputError, dump_scenario, load_scenario
from topologies.traffic.flows import DISTRIBUTIONS, Flows


def one_link(**session):
    return {
        "links": [{"from": "a", "to": "b", "capacity": 10}],
        "sessions": [{"from": "a", "to": "b"} | session],
    }


@pytest.mark.parametrize(
    "session",
    [
        {"name": "x: {y}", "demand": {"every": "2s", "rates": ["1Mbit", 3, 0, "2.5kbit"]}},
        {"flows": {"load": 2, "sizes": "web-search"}},
        {"flows": {"load": 2, "sizes": [[10000, 0], [40000, 1]], "congestion": "bbr"}},
    ],
)
def test_traffic_is_written_as_it_is_read(session):
    scenario = load_scenario(one_link(**session))
    assert load_scenario(yaml.safe_load(dump_scenario(scenario))) == scenario


@pytest.mark.parametrize(
    ("session", "message"),
    [
        ({"demand": {"every": 1, "rates": [1, -1]}}, r"rates\[1\]: a demand cannot be negative"),
        ({"demand": {"every": 1, "rates": []}}, "at least one rate"),
        ({"demand": {"every": 0, "rates": [1]}}, "must be positive"),
        ({"demand": 1, "flows": {"load": 1, "sizes": "hadoop"}}, "takes the place of `demand`"),
        ({"flows": {"load": 1, "sizes": "websearch"}}, "web-search"),
        ({"flows": {"load": 1, "sizes": [[9, 0], [5, 1]]}}, "must both rise"),
        ({"flows": {"load": 1, "sizes": [[5, 0], [9, 0.9]]}}, "last share must be 1"),
        ({"flows": {"load": 1, "sizes": "hadoop"}, "match": {"protocol": "udp"}}, "are TCP"),
    ],
)
def test_bad_traffic_is_named(session, message):
    with pytest.raises(InputError, match=message):
        load_scenario(one_link(**session))


@pytest.mark.parametrize(
    "text", ["0   0\n500 0.25\n900 1\n", "bytes;%\r\n0;0\r\n500;25,0\r\n900;100"]
)
def test_sizes_come_from_a_file_beside_the_scenario(tmp_path, text):
    (tmp_path / "cdf.txt").write_text(text)
    (path := tmp_path / "s.yaml").write_text(
        yaml.dump(one_link(flows={"load": 1, "sizes": "cdf.txt"}))
    )
    assert load_scenario(path).sessions[0].flows.sizes == ((0, 0), (500, 0.25), (900, 1))


@pytest.mark.parametrize("sizes", [DISTRIBUTIONS["web-search"], ((1000, 0.5), (3000, 1))])
def test_flows_are_poisson_and_bring_their_load(sizes):
    starts, drawn = np.transpose(list(islice(Flows(8e6, sizes).arrivals(1, "s"), 20_000)))
    assert drawn.sum() / starts[-1] == pytest.approx(1e6, rel=0.05)
    assert np.diff(starts).std() == pytest.approx(np.diff(starts).mean(), rel=0.03)
    for size, share in sizes:
        assert (drawn <= size).mean() == pytest.approx(share, abs=0.01)
