"""The Ryu app: a shim that passes the framework's events to the driver."""

from __future__ import annotations

import os
import sys
import traceback
from typing import Any

from controller.openflow.compat import App, cfg, handler, hub, ofp, ofp_event
from controller.openflow.config import ControllerConfig, SwitchError
from controller.openflow.driver import Driver
from controller.records import Failure
from topologies.errors import InputError

_REPLIES = [
    getattr(ofp_event, f"EventOFP{name}Reply")
    for name in (
        *("Barrier", "PortDescStats", "MeterFeaturesStats"),
        *("FlowStats", "MeterConfigStats"),
    )
]

# The frameworks would listen on every address. Their --ofp-listen-host still overrides this.
cfg.CONF.set_default("ofp_listen_host", ControllerConfig.listen_host)


class Backpressure(App):
    """The application that os-ken or Ryu loads."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._driver = Driver(ControllerConfig.from_environment())
        self._switches = self._driver.switches

    def start(self) -> Any:
        super().start()
        return hub.spawn(self._drive)

    def _drive(self) -> None:
        """The framework would log an exception and carry on. Here it ends the process."""
        status = 0
        try:
            self._driver.run()
        except (SystemExit, BrokenPipeError):  # Its parent has ended.
            pass
        except (SwitchError, InputError) as error:
            status = 2
            self._driver.console.emit(Failure(str(error)))
        except Exception as error:
            status = 1
            traceback.print_exc()
            self._driver.console.emit(Failure(f"the controller failed: {error!r}"))
        finally:
            sys.stderr.flush()
            os._exit(status)  # os-ken's threads are not daemons, and cannot be stopped.

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange,
        [handler.HANDSHAKE_DISPATCHER, handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER],
    )
    def on_state_change(self, event: Any) -> None:
        if event.state == handler.HANDSHAKE_DISPATCHER:
            self._switches.on_hello(event.datapath)
        elif event.state == handler.MAIN_DISPATCHER:
            self._switches.on_connect(event.datapath)
        else:
            self._switches.on_disconnect(event.datapath)

    @handler.set_ev_cls(_REPLIES, handler.MAIN_DISPATCHER)
    def on_reply(self, event: Any) -> None:
        self._switches.on_reply(event.msg)

    @handler.set_ev_cls(ofp_event.EventOFPPortStatus, handler.MAIN_DISPATCHER)
    def on_port_status(self, event: Any) -> None:
        self._switches.on_port_status(event.msg)

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        self._switches.on_packet(event.msg)

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, handler.MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        self._switches.on_error(event.msg)
