import random

import pytest

from bpsdn import InputError
from tests.topologies.importers.writers import WRITERS, random_network
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.files import read_network
from topologies.files.importers.raw import Choices

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
JUNK = ["", "[", "]", "{", "}", "(", ")", '"', "<", ",", "\n", "0", "-", "=", "#", "null", "1e999"]


@pytest.mark.parametrize("name", WRITERS)
def test_a_random_network_is_read_back(name, tmp_path):
    for seed in range(25):
        draw = random.Random(seed)
        text = WRITERS[name](graph := random_network(draw), draw)
        path, ending = tmp_path / name, draw.choice(["\n", "\r\n", "\r"])
        path.write_bytes(text.replace("\n", ending).encode(draw.choice(ENCODINGS)))
        scenario = to_scenario(read_network(path), Choices())
        links = {hop: scenario.links[cable] for hop, cable in scenario.hops.items()}
        assert links.keys() == set(graph.to_directed().edges), text
        for hop, link in links.items():
            bps = 1e7 if name == "latencies.intra" else graph.edges[hop]["bps"]
            us = 0 if name in ("net.txt", "net.xml") else graph.edges[hop]["us"]
            assert (link.capacity_bps, 1e6 * link.delay_s) == pytest.approx((bps, us)), text


@pytest.mark.parametrize("name", WRITERS)
def test_a_mangled_file_imports_or_gets_a_clear_error(name, tmp_path):
    draw, refused = random.Random(0), 0
    text = WRITERS[name](random_network(draw), draw)
    for _ in range(100):
        place = draw.randrange(len(text))
        mangled = text[:place] + draw.choice(JUNK) + text[place + draw.randrange(12) :]
        (tmp_path / name).write_text(mangled, "utf-8")
        try:
            to_scenario(read_network(tmp_path / name), Choices())
        except InputError as error:
            refused += 1
            assert name in str(error)
    assert refused > 10


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_refused_at_its_first_link_past_the_limit(name, tmp_path, monkeypatch):
    monkeypatch.setattr("topologies.files.importers.raw.MAX_LINKS", 2)
    draw = random.Random(1)
    (tmp_path / name).write_text(WRITERS[name](random_network(draw), draw), "utf-8")
    with pytest.raises(InputError, match="past the limit of 2 links"):
        read_network(tmp_path / name)
