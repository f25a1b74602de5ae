"""A subclass of any built-in algorithm, in a plugin that imports nothing but `bpsdn`."""

import json

import numpy as np
import pytest

import bpsdn
from controller.algorithms import registry
from tests.support import six_node

WITH_AGENTS = [name for name, cls in registry.BUILT_IN.items() if hasattr(cls, "agent")]
FAILURE = six_node({"at": "2s", "link": ["3", "4"], "down": True}, s1={"demand": "4Mbit"})
HEAD = """
from dataclasses import dataclass, replace

import bpsdn

Base = bpsdn.algorithm_class({base!r})


@bpsdn.register_algorithm
class Mine(Base):
    name = "mine"
"""
MOST = """
    @dataclass(frozen=True)
    class Params(Base.Params):
        most: float = 1.0
"""
CAPPED = """
    def decide(self, observation):
        decision = super().decide(observation)
        return replace(decision, x=decision.x.clip(max=self.params.most))
"""
CAPPED_BY_AGENT = """
    class agent(Base.agent):
        def conclude(self, seen):
            super().conclude(seen)
            self.x = self.x.clip(max=self.config.params.most)
"""


@pytest.fixture
def plugin(tmp_path):
    def write(base, body=""):
        (tmp_path / "mine.py").write_text(HEAD.format(base=base) + body)
        return str(tmp_path / "mine.py")

    yield write
    registry.ALGORITHMS.pop("mine", None)


def simulate(file, scenario="six-node", slots=60, **settings):
    settings = bpsdn.Settings(algorithm="mine", plugins=[file], **settings)
    return bpsdn.simulate(scenario, settings, slots=slots)


@pytest.mark.parametrize("base", registry.BUILT_IN)
@pytest.mark.parametrize("scenario", ["six-node", FAILURE], ids=["steady", "failure"])
def test_a_subclass_is_run_and_judged_as_its_base_is(plugin, base, scenario):
    theirs = bpsdn.simulate(scenario, bpsdn.Settings(algorithm=base), slots=60)
    mine = simulate(plugin(base), scenario)
    for key, values in theirs.series.items():
        np.testing.assert_array_equal(mine.series[key], values, key)
    own = {"run": None, "algorithm": None}
    assert mine.summary | own == theirs.summary | own
    assert mine.summary["run"]["claims"] == theirs.summary["run"]["claims"]


@pytest.mark.parametrize("base", registry.BUILT_IN)
def test_an_added_parameter_is_obeyed_beside_those_of_the_base(plugin, base):
    result = simulate(plugin(base, MOST + CAPPED), params={"most": "0.1"})
    assert result.series["admitted_bps"].max() == pytest.approx(0.5e6)
    inherited = registry.BUILT_IN[base].Params.__dataclass_fields__
    assert result.summary["run"]["settings"]["params"].keys() == {*inherited, "most"}


@pytest.mark.parametrize("base", WITH_AGENTS)
@pytest.mark.parametrize("message_loss", [0, 0.1])
def test_an_overridden_method_of_the_agent_is_used(plugin, base, message_loss):
    file = plugin(base, MOST + CAPPED_BY_AGENT)
    result = simulate(file, params={"most": 0.1}, message_loss=message_loss)
    assert result.series["admitted_bps"].max() == pytest.approx(0.5e6)


@pytest.mark.parametrize(
    ("claims", "verdict"), [("", "fail"), ("    optimal, proved_bounds = False, {}\n", "pass")]
)
def test_a_changed_law_is_held_to_the_inherited_claims_until_it_drops_them(
    plugin, cli, claims, verdict
):
    file = plugin("local", claims + MOST + CAPPED)
    assert simulate(file, slots=300).summary["verdict"] == verdict
    listed = json.loads(cli("algorithms", "--plugin", file, "--json").out)["mine"]
    assert listed["claims"]["optimal"] == bool(listed["bounds"]) == (not claims)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (MOST.replace("(Base.Params)", ""), "lack exchanges.*, which local reads"),
        (MOST.replace("@dataclass(frozen=True)", ""), "need @dataclass"),
        ("    name = Base.name\n", "needs a `name` of its own"),
    ],
)
def test_a_slip_that_would_change_a_variant_unnoticed_is_refused(plugin, body, message):
    with pytest.raises(bpsdn.InputError, match=message):
        simulate(plugin("local", body))


def test_an_unknown_base_is_named_with_its_line(plugin):
    with pytest.raises(bpsdn.InputError, match=r"line 6: unknown algorithm 'locl'.*'local'"):
        simulate(plugin("locl"))
