"""A small os-ken app: it forwards along shortest paths, and reroutes when a port goes down.

It relies on test_rerouting.py's numbering. Host N is on port 9 of switch N, and has the MAC
address N. A switch's port N leads to switch N.
"""

import networkx as nx
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

HOST_PORT = 9


class Rerouting(OSKenApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.network, self.switches = nx.complete_graph([1, 2, 3]), {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_switch(self, event):
        self.switches[event.msg.datapath_id] = event.msg.datapath
        self.install_routes()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port(self, event):
        port = event.msg.desc
        if port.state & ofp.OFPPS_LINK_DOWN:
            self.network.remove_edges_from([(event.msg.datapath.id, port.port_no)])
            self.install_routes()

    def install_routes(self):
        for number, switch in self.switches.items():
            for host, path in nx.shortest_path(self.network, number).items():
                output = parser.OFPActionOutput(path[1] if host != number else HOST_PORT)
                actions = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])
                match = parser.OFPMatch(eth_dst=f"00:00:00:00:00:{host:02x}")
                switch.send_msg(parser.OFPFlowMod(switch, match=match, instructions=[actions]))
