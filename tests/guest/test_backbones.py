"""A network that is large enough to get its port queues on demand."""

import json

from tests.labs import assert_passed, pass_time


def test_new_routes_get_their_port_queues_during_a_run(bpsdn_lab):
    def port_queues():
        return lab.run(None, "tc qdisc show invisible").stdout.count("qdisc pfifo 0: dev")

    lab = bpsdn_lab("abilene", algorithm="fast")
    pass_time(lab, 4.2)
    before = port_queues()
    lab.inject(link=["Los Angeles", "Houston"], down=True)
    pass_time(lab, 1)
    lab.inject(controller="kill")
    lab.inject(controller="start")
    pass_time(lab, 10)
    assert 0 < before < port_queues() < 250
    limits = lab.run(None, "tc qdisc show invisible dev s1-eth3").stdout
    assert "limit 32767p" in limits
    result = lab.stop()
    assert_passed(summary := result.summary)
    assert all(loss["place"].endswith(" down") for loss in summary["ledger"]["losses"])
    # A packet whose port queue is missing would leave by the control queue.
    records = map(json.loads, (result.folder / "records.jsonl").read_text().splitlines())
    *_, kernel = (record for record in records if record["type"] == "kernel")
    assert max(kernel["control_sent_bytes"]) < 5000
