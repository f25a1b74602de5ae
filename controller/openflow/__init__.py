"""The Ryu app, with its OpenFlow and OVSDB code. Only `compat` imports Ryu or os-ken."""
