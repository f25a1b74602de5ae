"""os-ken or Ryu, under one set of names.

Ryu is used when `ryu-manager` has loaded it, or when BPSDN_FRAMEWORK is `ryu`.
"""

import os
import sys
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
import_module(f"{PACKAGE}.controller.controller")  # Declares the listening options.

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp
