"""For tests that older servers can run but for a case or a detail."""

import pytest

from rig import server_is_at_least
from rig.endpoint import parse_info

RESP3_TRACKING = pytest.mark.needs_server("6.2.7", "tracking in RESP3")
# Before 6.2 every user has every channel.
ALL_CHANNELS = ("&*",) if server_is_at_least("6.2") else ()


def case(version, reason, *values):
    """Parameters that need that version."""
    return pytest.param(*values, marks=pytest.mark.needs_server(version, reason))


def since(version, *items):
    """The items, or none on an older server."""
    return items if server_is_at_least(version) else ()


def refusals(nodes, proxy, *codes):
    """How many errors of these codes a node or a cluster sent. Redis 6.0 does not count them, so
    there it is how many the proxy has acted on. `proxy` may be a connection to it."""
    if server_is_at_least("6.2"):
        return sum(map(nodes.errors, codes))
    counters = {{"MOVED": "moved_redirects", "ASK": "ask_redirects"}.get(code, "retries")
                for code in codes}
    figures = parse_info(proxy.call("INFO", "proxy"))
    return sum(int(figures[f"proxy_{counter}"]) for counter in counters)
