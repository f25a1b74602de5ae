"""A controller integration test. Copy it anywhere, and run `pytest` where bpsdn is installed."""


def test_sessions_recover_from_a_link_failure(bpsdn_lab):
    lab = bpsdn_lab("six-node", algorithm="fast")
    lab.wait_for_rates({"s1": 6e6, "s2": 9e6})

    lab.inject(link=[2, 4], down=True)
    lab.wait_for_rates({"s1": 4e6, "s2": 6e6})
    lab.wait_for_backlog(below_bytes=200_000)

    ping = lab.run(2, ["ping", "-c", "1", lab.address(4)])
    assert ping.returncode == 0, ping.stdout
