"""HOST:PORT on the command line."""

import re

LOOPBACK = "127.0.0.1"


def parse_host_port(text: str) -> tuple[str, int]:
    """With no host it is loopback: a listener is opened to others only by name."""
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([a-zA-Z0-9_.-]*)):([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        # Not quoted, as a pasted URL may hold a password.
        raise ValueError("write the address as HOST:PORT, like 127.0.0.1:10095 or [::1]:10095")
    return match[1] or match[2] or LOOPBACK, int(match[3])
