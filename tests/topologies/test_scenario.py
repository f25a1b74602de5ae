import json
import random
import time

import pytest

from bpsdn import InputError, dump_scenario, load_scenario
from tests.support import random_problem, six_node
from topologies.files.builtin import descriptions
from topologies.units import format_rate, parse_duration, parse_rate

CLEAN = """\
name: test
links:
  - {from: no, to: 01, capacity: 10M}
  - from: 01
    to: São Paulo
    capacity: 2.5
  - {from: São Paulo, to: a<b, capacity: 10M}
sessions:
  - {from: no, to: a<b}
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "net.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return read


def test_names_stay_text(read):
    assert read(CLEAN).nodes == ("no", "01", "São Paulo", "a<b")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("capacity", "Capacity").replace("links", "LINKS"),
        CLEAN.replace("10M", "10 Mbps"),
        CLEAN.replace("10M", "1e7 bit/s"),
        CLEAN.replace("2.5", "2,5 Mbit/s"),
        CLEAN.replace("São", "Sa\u0303o", 1),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity: 2.5",
            "capcity: 2.5",
            "line 6: unknown key 'capcity' in a link; did you mean 'capacity'",
        ),
        ("capacity: 2.5", "capacity: 2\n    CAPACITY: 3", "line 7: the key 'capacity' is repeated"),
        ("2.5", "0", "line 6: a capacity must be positive"),
        ("2.5", "-1M", "must be positive"),
        ("2.5", "nan", "is not a rate"),
        ("2.5", "1,000", "line 6: '1,000' is ambiguous"),
        ("2.5", "5 MB/s", "bytes or bits"),
        ("01, capacity: 10M", "01, capacity: 2,5", "line 3: a comma before '5'"),
        (
            "no, to: a<b}",
            "no, to: Sao Paulo}",
            "unknown node 'Sao Paulo'; did you mean 'São Paulo'",
        ),
        ("name: test", "directed: maybe", "expected true or false"),
        ("name: test", "format: 2", "upgrade"),
        ("a<b}", "no}", "starts and ends"),
        (
            "a<b}",
            "a<b, allow: [[no, 01]]}",
            "no route from 'no' to 'a<b' over the links in `allow`",
        ),
        ("a<b}", "a<b, paths: [[no, a<b]]}", "not in the network: there is no link no→a<b"),
        ("a<b}", "a<b, utility: {fair: -1}}", "not concave"),
        ("a<b}", "a<b, utility: {points: [[1, 1], [2, 5]]}}", "not concave"),
        ("a<b}", "a<b, utility: lgo}", "did you mean 'log'"),
        ("a<b}", "a<b, start: 5s, stop: 2s}", "must stop after it starts"),
        (
            "a<b}",
            "a<b, match: {}}\n  - {from: no, to: a<b, match: {}}",
            "match the same packets",
        ),
        (
            "name: test",
            "events: [{at: 1, link: [no, 01], capacity: 20, silent: true}]",
            "cannot raise",
        ),
        ("name: test", "events: [{at: 1, link: [no, 01]}]", "one change to one thing"),
        ("    to: São", "\tto: São", "line 5: not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_a_legacy_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match=r"line 5: byte 0xe3 .* save the file as UTF-8"):
        read(CLEAN.encode("cp1252"))


@pytest.mark.parametrize(
    "content",
    [
        "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
        "links: " + "[" * 100_000,
        "#" * (17 * 2**20),
    ],
    ids=["aliases", "nesting", "size"],
)
def test_input_past_a_limit_is_refused_at_once(read, content):
    start = time.process_time()
    with pytest.raises(InputError, match="limit"):
        read(content)
    assert time.process_time() - start < 5


def test_anchors_and_merges_work(read):
    text = (
        "links: [&fast {from: a, to: b, capacity: 7}, {<<: *fast, from: c}]\n"
        "sessions: [{from: a, to: c}]"
    )
    assert [link.capacity_bps for link in read(text).links] == [7e6, 7e6]


@pytest.mark.parametrize("seed", range(20))
def test_a_written_scenario_reads_back(read, seed):
    text = dump_scenario(random_problem(seed).scenario)
    assert dump_scenario(read(text)) == text


def test_every_event_reads_back_from_yaml_and_json(read):
    data = six_node(
        {"at": "1s", "link": [2, 4], "down": True},
        {"at": "2s", "link": [3, 4], "capacity": "2M", "silent": True},
        {"at": "3s", "session": "s1", "stop": True},
        {"at": "4s", "session": "s2", "demand": "1M"},
        {"at": "5s", "controller": "kill"},
        {"at": "6s", "switch": 3, "restart": True},
        s1={"match": {"protocol": "tcp", "port": 80}, "start": "500ms", "demand": 2},
    ) | {"switches": {"1": {"dpid": "0x10", "ports": {"2": 7}, "loop_ports": [8, 9]}}}
    scenario = load_scenario(data)
    assert len(scenario.events) == 6
    assert read(dump_scenario(scenario)) == read(json.dumps(data, indent="\t")) == scenario


@pytest.mark.parametrize("seed", range(5))
def test_a_mangled_file_gives_a_scenario_or_a_clear_error(read, seed):
    generator, refused = random.Random(seed), 0
    for _ in range(100):
        place = generator.randrange(len(CLEAN))
        junk = generator.choice(
            ["", "[", "{", ":", "-", "\n", ",", "&", "*x", "'", "\0", "1e999", "[]"]
        )
        try:
            read(CLEAN[:place] + junk + CLEAN[place + generator.randrange(4) :])
        except InputError as error:
            refused += 1
            assert "net.yaml" in str(error)
    assert refused > 30


def test_units():
    generator = random.Random(0)
    for rate_bps in (round(10 ** generator.uniform(0, 12)) for _ in range(200)):
        assert parse_rate(format_rate(rate_bps)) == rate_bps
    assert [parse_duration(text) for text in ("100ms", "45", "5 min")] == [0.1, 45, 300]


@pytest.mark.parametrize(
    "name", [*descriptions(), "line:7", "grid:2x5", "fat-tree:6", "sndlib/polska"]
)
def test_built_in_networks_load(name):
    assert load_scenario(name).sessions


def test_a_fat_tree_has_the_textbook_size():
    scenario = load_scenario("fat-tree:4")
    assert (len(scenario.nodes), len(scenario.links)) == (20, 32)
