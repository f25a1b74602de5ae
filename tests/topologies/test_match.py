import pytest

from bpsdn import InputError, dump_scenario, load_scenario


def with_matches(*matches):
    sessions = [{"from": "a", "to": "b"} | ({} if m is None else {"match": m}) for m in matches]
    return load_scenario({"links": [{"from": "a", "to": "b", "capacity": 1}], "sessions": sessions})


def test_matches_are_read_and_written_back(tmp_path):
    scenario = with_matches("All", {"port": "5000 – 5010"}, {"source_port": "80-80"}, {}, None)
    _, ranged, single, *_ = scenario.matches
    assert (ranged.port, single.source_port) == (range(5000, 5011), 80)
    (tmp_path / "again.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "again.yaml") == scenario


@pytest.mark.parametrize(
    ("matches", "message"),
    [
        ([{"port": "90-80"}], "write 80-90"),
        ([{"port": "1-70000"}], "65535"),
        ([{"source_port": -1}], "a port"),
        (["everything"], "all"),
        ([{"port": "1-10"}, {"port": "10-20"}], "same packets"),
        ([None, {"port": 5001}], "same packets"),
        (["all", "all"], "same packets"),
    ],
)
def test_a_bad_or_ambiguous_match_is_refused(matches, message):
    with pytest.raises(InputError, match=message):
        with_matches(*matches)
