import pytest
import yaml

from bpsdn import InputError, dump_scenario, load_scenario
from topologies.traffic.arrivals import Arrivals


def text(session, events=""):
    links = "links: [{from: a, to: b, capacity: 1}]"
    return f"{links}\nsessions: [{{from: a, to: b, {session}}}]\nevents: [{events}]"


@pytest.mark.parametrize(
    ("written", "arrivals"),
    [
        ("Poisson", Arrivals(poisson=True)),
        ("{off: 3s, ON: 500ms}", Arrivals(on_s=0.5, off_s=3)),
        ("even", Arrivals()),
    ],
)
def test_arrivals_are_read_from_files_and_from_loaded_yaml_and_written_back(
    tmp_path, written, arrivals
):
    (path := tmp_path / "scenario.yaml").write_text(text(f"demand: 1, arrivals: {written}"))
    scenario = load_scenario(path)
    assert scenario.sessions[0].arrivals == arrivals
    assert load_scenario(yaml.safe_load(path.read_text())) == scenario
    path.write_text(dump_scenario(scenario))
    assert load_scenario(path) == scenario


@pytest.mark.parametrize(
    ("session", "events", "message"),
    [
        ("arrivals: poisson", "", "needs a `demand`"),
        ("demand: 1, arrivals: pareto", "", "unknown arrivals"),
        ("demand: 1, arrivals: {on: 1s}", "", "lacks the key 'off'"),
        ("demand: 1, arrivals: {on: 0, off: 1}", "", "`on` must be positive"),
        ("demand: 1, arrivals: [1, 1]", "", "must be a mapping"),
        ("demand: 1, arrivals: poisson", "{at: 1, session: s1, demand: unlimited}", "needs a rate"),
    ],
)
def test_bad_arrivals_are_refused(session, events, message):
    with pytest.raises(InputError, match=message):
        load_scenario(yaml.safe_load(text(session, events)))


def test_time_on_is_counted_across_periods():
    arrivals = Arrivals(on_s=1, off_s=3)
    assert [arrivals.seconds_on(*span) for span in ((0.5, 2), (1, 4), (0.75, 8.5))] == [
        0.5,
        0,
        1.75,
    ]
