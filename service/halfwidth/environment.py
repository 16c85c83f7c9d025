"""What the service and the commands both read from the environment."""

import os

DEFAULT_PORT = 8000


def is_service_link(value: object) -> bool:
    """Kubernetes gives every pod a variable NAME_PORT=tcp://address:port for each service. That is not our setting."""
    return isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))


def local_url() -> str:
    """Where `halfwidth serve` listens on this machine, unless a flag says otherwise."""
    port = os.environ.get("HALFWIDTH_PORT")
    return f"http://127.0.0.1:{port if port and not is_service_link(port) else DEFAULT_PORT}"
