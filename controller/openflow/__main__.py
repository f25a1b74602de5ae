"""Runs the app in this process. os-ken has no manager command, and Ryu's listens everywhere."""

import logging
import signal
import socket
import sys

from controller.openflow.compat import app_manager, cfg, hub
from controller.openflow.config import ControllerConfig


def main() -> None:
    config = ControllerConfig.from_environment()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.basicConfig(level=logging.WARNING)
    _check_can_listen(config)
    cfg.CONF(args=[], default_config_files=[])
    options: dict[str, object] = {"ofp_listen_host": config.listen_host}
    if config.tls:
        options |= {
            "ofp_ssl_listen_port": config.listen_port,
            "ctl_privkey": config.tls.private_key,
            "ctl_cert": config.tls.certificate,
            "ca_certs": config.tls.ca_certificate,
        }
    else:
        options["ofp_tcp_listen_port"] = config.listen_port
    for name, value in options.items():
        cfg.CONF.set_override(name, value)
    manager = app_manager.AppManager.get_instance()
    manager.load_apps(["controller.openflow.app"])
    hub.joinall(manager.instantiate_apps(**manager.create_contexts()))


def _check_can_listen(config: ControllerConfig) -> None:
    """The framework binds in a thread of its own, and only logs a failure."""
    family = socket.AF_INET6 if ":" in config.listen_host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((config.listen_host, config.listen_port))
    except OSError as error:
        place = f"{config.listen_host}:{config.listen_port}"
        print(f"bpsdn: cannot listen on {place}: {error.strerror}; see --listen", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
