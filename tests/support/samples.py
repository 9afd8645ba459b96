"""One made-up page view, as each producer writes it. The visitor is an address or the id v-17."""

import json
from urllib.parse import quote

from tests.support.events import AGENT, T0, log_line

ISO, CLIENT, PROXY = "2026-03-03T10:00:00Z", "192.0.2.8", "10.0.0.3"
PLUS_AGENT, TWICE_ENCODED = AGENT.replace(" ", "+"), quote(quote(AGENT, "/()"), "/()")
TARGET, URL = "/docs?id=7", "https://shop.example/docs?id=7"


def snowplow(**changes):
    cells = {1: "web", 3: "2026-03-03 10:00:07.000", 5: "page_view", 12: "login", 13: CLIENT}
    cells |= {15: "v-17", 17: "third-party", 29: URL, 33: "shop.example", 35: "/docs", 36: "id=7"}
    cells |= {77: AGENT, 124: "2026-03-03 10:00:00.000"}
    cells |= {int(name[1:]): value for name, value in changes.items()}
    return "\t".join(cells.get(column, "") for column in range(131))


CADDY_REQUEST = {"method": "GET", "host": "shop.example", "uri": TARGET}
CADDY = {"level": "info", "ts": T0 + 0.0, "msg": "handled request", "status": 200}
POSTHOG = {"event": "$pageview", "timestamp": ISO}
POSTHOG_PAGE = {"$pathname": "/docs", "$current_url": URL, "$raw_user_agent": AGENT}
SEGMENT = {"type": "page", "anonymousId": "v-17", "userId": "login", "timestamp": ISO}
PARSED = {"user": "-", "method": "GET", "path": TARGET, "size": "512", "agent": AGENT}
ELB = (
    f"2026-03-03T10:00:00.000000Z app/lb/1 {CLIENT}:2817 10.0.0.1:80 0.000 0.001 0.000 200 200 34 "
    f'512 "GET https://shop.example:443{TARGET} HTTP/2.0" "{AGENT}" - -'
)

_BY_ADDRESS = [
    ("combined", log_line(TARGET, client=f"shop.example:443 {CLIENT}")),
    ("alb", f'h2 {ELB} arn:aws:x "Root=1-2" "shop.example" "-" 0'),
    ("alb", ELB),
    (
        "haproxy",
        f"Mar  3 10:00:00 lb haproxy[7]: {PROXY}:4711 [03/Mar/2026:10:00:00.000] in~ web/a "
        f"0/0/1/0/2 200 512 - - ---- 6/6/0/0/0 0/0 {{shop.example|{AGENT}|{CLIENT}}} {{text/html}} "
        f'"GET {TARGET} HTTP/1.1"',
    ),
    (
        "iis",
        f"2026-03-03 10:00:00 W3SVC1 WEB1 10.0.0.1 GET /docs id=7 443 - {PROXY} HTTP/1.1 "
        f"{PLUS_AGENT} - - shop.example 200 0 0 512 90 15 198.51.100.1,+{CLIENT}",
    ),
    (
        "cloudfront",
        f"2026-03-03\t10:00:00\tFRA2\t512\t{CLIENT}\tGET\td1.cloudfront.example\t/docs\t200\t-\t"
        f"{TWICE_ENCODED}\tid=7\t-\tHit\tabc==\tshop.example\thttps\t90\t0.001\t-\tTLSv1.3",
    ),
    (
        "cloudfront",
        {"date": "2026-03-03", "time": "10:00:00", "c-ip": CLIENT, "cs-method": "GET"}
        | {"cs-uri-stem": "/docs", "cs-uri-query": "id=7", "sc-status": "200"}
        | {"cs(User-Agent)": quote(AGENT), "x-host-header": "shop.example"},
    ),
    (
        "caddy",
        CADDY
        | {
            "request": CADDY_REQUEST
            | {"client_ip": CLIENT, "remote_ip": PROXY, "headers": {"User-Agent": [AGENT]}}
        },
    ),
    (
        "caddy",
        CADDY
        | {
            "request": CADDY_REQUEST
            | {
                "remote_addr": f"{PROXY}:4711",
                "headers": {"User-Agent": [AGENT], "X-Forwarded-For": [CLIENT, "10.0.0.9"]},
            }
        },
    ),
    (
        "traefik",
        {"ClientHost": CLIENT, "RequestPath": TARGET, "RequestMethod": "GET", "level": "info"}
        | {"DownstreamStatus": 200, "StartUTC": ISO, "time": "2026-03-03T10:00:09Z", "msg": ""}
        | {"request_User-Agent": AGENT, "RequestHost": "shop.example"},
    ),
    (
        "ecs",
        {"@timestamp": ISO, "source": {"ip": CLIENT}, "user_agent": {"original": AGENT}}
        | {"url": {"path": "/docs", "query": "id=7", "domain": "shop.example"}, "message": "x"}
        | {"http": {"request": {"method": "get"}, "response": {"status_code": 200}}},
    ),
    (
        "ecs",
        {"@timestamp": ISO, "source.ip": CLIENT, "user_agent.original": AGENT, "url.original": URL}
        | {"http": {"response.status_code": 200}, "host": {"name": "web1"}},
    ),
    (
        "json",
        {"time_local": "03/Mar/2026:10:00:00 +0000", "@timestamp": "2026-03-04T00:00:00Z"}
        | {"remote_addr": PROXY, "http_x_forwarded_for": CLIENT, "http_user_agent": AGENT}
        | {"request": f"GET {TARGET} HTTP/1.1", "status": "200", "host": "shop.example"},
    ),
]
_WITHOUT_HOST = [
    ("parsed-line", PARSED | {"host": CLIENT, "code": "200", "@timestamp": T0}),
    ("parsed-line", PARSED | {"remote": CLIENT, "host": "-", "code": "200", "date": T0}),
    (
        "parsed-line",
        {"client": CLIENT, "request": f"GET {TARGET} HTTP/1.1", "status": 200, "size": 512}
        | {"agent": AGENT, "timestamp": ISO, "host": "web1"},
    ),
    (
        "parsed-line",
        {"clientip": CLIENT, "verb": "GET", "request": TARGET, "response": "200", "host": "web1"}
        | {"agent": f'"{AGENT}"', "timestamp": "03/Mar/2026:10:00:00 +0000", "path": "/var/a.log"},
    ),
]
_BY_ID = [
    ("json", {"visitor": "v-17", "item": URL, "time": T0}),
    ("segment", SEGMENT | {"properties": {"path": "/docs", "search": "?id=7", "url": URL}}),
    ("segment", SEGMENT | {"anonymousId": "", "userId": "v-17", "context": {"page": {"url": URL}}}),
    ("snowplow", snowplow()),
    ("snowplow", snowplow().rstrip("\t")),
    (
        "snowplow",
        {"collector_tstamp": ISO, "event": "page_view", "domain_userid": "v-17", "page_url": URL},
    ),
    ("posthog", POSTHOG | {"properties": POSTHOG_PAGE | {"distinct_id": "v-17"}}),
    (
        "posthog",
        {"distinct_id": "v-17", "ip": CLIENT, "now": "2026-03-03T10:00:09Z"}
        | {"data": json.dumps(POSTHOG | {"properties": POSTHOG_PAGE})},
    ),
    (
        "posthog",
        POSTHOG
        | {"distinct_id": "v-17", "timestamp": "2026-03-03 10:00:00.000"}
        | {"properties": json.dumps({"$current_url": URL})},
    ),
]


def _lines(samples):
    return [(name, s if isinstance(s, str) else json.dumps(s)) for name, s in samples]


BY_ADDRESS, BY_ID = _lines(_BY_ADDRESS + _WITHOUT_HOST), _lines(_BY_ID)
WITH_HOST = _lines(_BY_ADDRESS + _BY_ID)

WRAPPERS = {
    "docker": lambda line: json.dumps({"log": line + "\n", "stream": "stdout", "time": ISO}),
    "cri": lambda line: f"2026-03-04T01:02:03.456789Z stdout F {line}",
    "docker logs": lambda line: f"2026-03-04T01:02:03.456789Z {line}",
    "syslog": lambda line: f"<190>Mar  4 01:02:03 web1.example nginx: {line}",
    "syslog without host": lambda line: f"<190>Mar 14 01:02:03 nginx: {line}",
    "rfc 5424": lambda line: f'<190>1 2026-03-04T01:02:03Z web1 app 7 - [a b="\\]"] {line}',
    "rsyslog": lambda line: f"2026-03-04T01:02:03.1+01:00 web1 nginx[7]: {line}",
    "compose 1": lambda line: f"\x1b[36mweb_1  |\x1b[0m {line}",
    "compose 2": lambda line: f"\x1b[36mweb-1  | \x1b[0m{line}",
    "kubectl": lambda line: f"[pod/web-1/nginx] {line}",
    "filebeat": lambda line: json.dumps(
        {"@timestamp": "2026-03-04T00:00:00Z", "message": line, "host": {"name": "web1"}}
        | {"log": {"offset": 7, "file": {"path": "/var/log/a.log"}}, "agent": {"type": "filebeat"}}
    ),
    "logstash": lambda line: json.dumps(
        {"@timestamp": "2026-03-04T00:00:00Z", "message": line, "path": "/var/a.log", "host": "w"}
    ),
    "fluent bit": lambda line: json.dumps({"@timestamp": T0 + 9999.5, "log": line}),
    "connect": lambda line: json.dumps(
        {"schema": {}, "payload": json.loads(line) if line.startswith("{") else line}
    ),
    "docker in vector": lambda line: json.dumps(
        {"message": WRAPPERS["docker"](line), "timestamp": "2026-03-04T00:00:00Z", "host": "web1"}
    ),
}
