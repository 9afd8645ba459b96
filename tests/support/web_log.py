"""Made-up access logs with people, their assets, and robots."""

import json

from stream_retention.simulator.rendering import log_time
from tests.support.events import T0

SITE = "https://www.site.example"
CHROME = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/{0}.0.0.0 Safari/537.36"
)
BROWSER = CHROME.format(141)


def line(client, second, path="/docs", referrer="-", status=200, agent=BROWSER, method="GET"):
    """`client` may be a number."""
    client = f"100.64.{client >> 8}.{client & 255}" if isinstance(client, int) else client
    request = f'"{method} {path} HTTP/1.1" {status} 512 "{referrer}" "{agent}"'
    return f"{client} - - [{log_time(T0 + second)}] {request}"


def event(client, second, path="/docs", agent=BROWSER, **more):
    address = f"100.64.{client >> 8}.{client & 255}"
    own = {"ip": address, "time": T0 + second, "uri": path, "status": 200, "user_agent": agent}
    return json.dumps(own | more)


def crowd(size=40, first=1000, start=0, pause=60, has_assets=lambda number: True):
    """People who each open /crowd once and follow a link to /next."""
    lines = []
    for number in range(size):
        client, second = first + number, start + pause * number
        lines.append(line(client, second, "/crowd"))
        lines += [line(client, second + 1, "/a.css", f"{SITE}/crowd")] * has_assets(number)
        lines.append(line(client, second + 9, "/next", f"{SITE}/crowd"))
    return lines


def as_input(lines):
    return ("\n".join(lines) + "\n").encode()
