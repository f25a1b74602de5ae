"""os-ken or Ryu, under one set of names.

Ryu is used when `ryu-manager` has loaded it, or when BPSDN_FRAMEWORK is `ryu`.
"""

import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

IS_RYU = os.environ.get("BPSDN_FRAMEWORK") == "ryu" or "ryu.base.app_manager" in sys.modules
PACKAGE = "ryu" if IS_RYU else "os_ken"

if IS_RYU and "ryu.lib.hub" not in sys.modules:
    import_module("ryu.lib.hub").patch(thread=False)
    # Ryu imports this name for its REST server, and eventlet no longer has it.
    vars(import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", object())

hub: Any = import_module(f"{PACKAGE}.lib.hub")
app_manager: Any = import_module(f"{PACKAGE}.base.app_manager")
cfg: Any = import_module(f"{PACKAGE}.cfg")
handler: Any = import_module(f"{PACKAGE}.controller.handler")
ofp_event: Any = import_module(f"{PACKAGE}.controller.ofp_event")
ofp: Any = import_module(f"{PACKAGE}.ofproto.ofproto_v1_3")
ofproto_parser: Any = import_module(f"{PACKAGE}.ofproto.ofproto_parser")
parser: Any = import_module(f"{PACKAGE}.ofproto.ofproto_v1_3_parser")
_listener: Any = import_module(f"{PACKAGE}.controller.controller")  # Declares listening options.

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp


def _ryu_server(address: tuple[str, int], handle: Callable[[Any, Any], None], **tls: Any) -> Any:
    """Ryu's own uses up its TLS settings on the first connection, and so fails all later ones."""
    if not tls:
        return hub.StreamServer(address, handle)
    context = tls["ssl_ctx"]
    context.load_cert_chain(tls["certfile"], tls["keyfile"])
    if "ca_certs" in tls:
        context.verify_mode = tls["cert_reqs"]
        context.load_verify_locations(tls["ca_certs"])
    return hub.StreamServer(
        address, lambda plain, peer: handle(context.wrap_socket(plain, server_side=True), peer)
    )


if IS_RYU:
    _listener.StreamServer = _ryu_server
