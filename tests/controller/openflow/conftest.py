import pytest

from tests.controller.openflow.model_network import network_of


@pytest.fixture
def network():
    """six-node in mid-run: s1 (port 5001) goes 1 2 4 6, and s2 (port 5002) goes 3 5 4."""
    network = network_of("six-node").connect()
    network.decide("1 2 4 6", "3 5 4")
    network.renew_leases()
    return network
