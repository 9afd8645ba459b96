"""The same seeded clicks, as each producer writes them.

Of 100 events, 8 are assets or no views, 2 errors, 1 a POST, 3 from robots, and 10 have a query.
"""

import random
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from benchmarks import traffic
from benchmarks.big_log import _AGENTS
from stream_retention.simulator.rendering import log_time

HOST, REFERRER = "www.example.org", "https://www.example.org/"
PASTED = (
    '$time_iso8601 $remote_addr $host "$request" $status $body_bytes_sent $request_time '
    '"$http_referer" "$http_user_agent"'
)
HEADERS = {
    "w3c": "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip "
    "cs(User-Agent) cs(Referer) sc-status sc-substatus sc-win32-status time-taken\n",
    "csv": "time,client_ip,method,url,status,bytes,referrer,user_agent\n",
}
_SHUFFLING = random.Random(0)


class Click(NamedTuple):
    time: int
    visitor: int
    id: str
    address: str
    agent: str
    method: str
    path: str
    query: str
    status: int
    is_view: bool

    @property
    def target(self) -> str:
        return f"{self.path}?{self.query}" if self.query else self.path


def clicks_of(drawn: traffic.Traffic) -> Iterator[Click]:
    for start in range(0, len(drawn.times), 100_000):
        columns = (column[start : start + 100_000].tolist() for column in drawn)
        for time, visitor, item, kind in zip(*columns, strict=True):
            yield Click(
                time,
                visitor,
                traffic.visitor_name(visitor),
                f"100.{64 + (visitor >> 16)}.{visitor >> 8 & 255}.{visitor & 255}",
                _AGENTS[visitor % len(_AGENTS)],
                "POST" if kind == 10 else "GET",
                f"/static/app-{item % 50}.js" if kind < 8 else traffic.item_name(item),
                f"utm_source={visitor % 997}" if kind >= 90 else "",
                404 if kind in (8, 9) else 200,
                kind > 10,
            )


@lru_cache(maxsize=64)
def _iso(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S}"


def _combined(c: Click) -> str:
    request = f'"{c.method} {c.target} HTTP/1.1" {c.status} 5120'
    return f'{c.address} - - [{log_time(c.time)}] {request} "{REFERRER}" "{c.agent}"'


def _segment(c: Click) -> str:
    page = (
        f'"path":"{c.path}","referrer":"{REFERRER}","search":"{c.query and "?"}{c.query}",'
        f'"title":"An article","url":"https://{HOST}{c.target}"'
    )
    call = '"type":"page"' if c.is_view else '"type":"track","event":"Clicked"'
    properties = page if c.is_view else '"label":"Read on","position":3'
    user = "null" if c.visitor % 5 else f'"u-{c.visitor}"'
    return (
        f'{{"anonymousId":"{c.id}","context":{{"ip":"{c.address}","library":{{"name":'
        f'"analytics.js","version":"next-1.76.0"}},"locale":"en-US","page":{{{page}}},'
        f'"userAgent":"{c.agent}"}},"integrations":{{}},"messageId":"ajs-next-{c.time}-{c.id}",'
        f'"properties":{{{properties}}},"receivedAt":"{_iso(c.time)}.310Z",'
        f'"timestamp":"{_iso(c.time)}.000Z",{call},"userId":{user}}}'
    )


def _caddy(c: Click) -> str:
    headers = [
        f'"User-Agent":["{c.agent}"]',
        f'"Referer":["{REFERRER}"]',
        '"Accept":["*/*"]',
        '"Accept-Encoding":["gzip, deflate, br"]',
        '"Accept-Language":["en-US,en;q=0.9"]',
    ]
    _SHUFFLING.shuffle(headers)  # Go writes a map's keys in a new order each time.
    return (
        f'{{"level":"info","ts":{c.time}.0000002,"logger":"http.log.access",'
        f'"msg":"handled request","request":{{"remote_ip":"{c.address}","remote_port":"41342",'
        f'"client_ip":"{c.address}","proto":"HTTP/2.0","method":"{c.method}","host":"{HOST}",'
        f'"uri":"{c.target}","headers":{{{",".join(headers)}}},"tls":{{"resumed":false,'
        f'"version":772,"cipher_suite":4865,"proto":"h2","server_name":"{HOST}"}}}},'
        f'"bytes_read":0,"user_id":"","duration":0.000929675,"size":5120,"status":{c.status},'
        f'"resp_headers":{{"Server":["Caddy"],"Content-Encoding":["gzip"]}}}}'
    )


def _cloudflare(c: Click) -> str:
    return (
        f'{{"CacheCacheStatus":"dynamic","ClientCountry":"us","ClientIP":"{c.address}",'
        f'"ClientRequestHost":"{HOST}","ClientRequestMethod":"{c.method}",'
        f'"ClientRequestReferer":"{REFERRER}","ClientRequestURI":"{c.target}",'
        f'"ClientRequestUserAgent":"{c.agent}","EdgeEndTimestamp":{c.time}005000000,'
        f'"EdgeResponseBytes":5120,"EdgeResponseStatus":{c.status},'
        f'"EdgeStartTimestamp":{c.time}000000000,"RayID":"{c.id}"}}'
    )


def _filebeat(c: Click) -> str:
    line = _combined(c).replace('"', '\\"')
    return (
        f'{{"@timestamp":"{_iso(c.time)}.810Z","@metadata":{{"beat":"filebeat","type":"_doc",'
        f'"version":"8.15.0"}},"log":{{"offset":{c.time % 10**8},"file":{{"path":'
        f'"/var/log/nginx/access.log"}}}},"message":"{line}","input":{{"type":"filestream"}},'
        f'"host":{{"name":"web-1"}},"agent":{{"name":"web-1","type":"filebeat",'
        f'"version":"8.15.0"}},"ecs":{{"version":"8.0.0"}}}}'
    )


def _w3c(c: Click) -> str:
    return (
        f"{_iso(c.time).replace('T', ' ')} 10.0.0.4 {c.method} {c.path} {c.query or '-'} 443 - "
        f"{c.address} {c.agent.replace(' ', '+')} {REFERRER} {c.status} 0 0 15"
    )


def _alb(c: Click) -> str:
    return (
        f"h2 {_iso(c.time)}.000000Z app/web/50dc6c495c0c9188 {c.address}:41342 10.0.0.4:80 0.000 "
        f'0.002 0.000 {c.status} {c.status} 340 5120 "{c.method} https://{HOST}:443{c.target} '
        f'HTTP/2.0" "{c.agent}" TLS_AES_128_GCM_SHA256 TLSv1.3 arn:aws:elasticloadbalancing:'
        f'us-east-2:123456789012:targetgroup/web/73e2d6bc24d8a067 "Root=1-{c.id}" "{HOST}" "-" 0 '
        f'{_iso(c.time)}.000000Z "forward" "-" "-" "10.0.0.4:80" "{c.status}" "-" "-"'
    )


def _pasted(c: Click) -> str:
    request = f'"{c.method} {c.target} HTTP/1.1" {c.status} 5120 0.002'
    return f'{_iso(c.time)}+00:00 {c.address} {HOST} {request} "{REFERRER}" "{c.agent}"'


def _csv(c: Click) -> str:
    request = f"{c.method},{c.target},{c.status},5120"
    return f'{_iso(c.time)}Z,{c.address},{request},{REFERRER},"{c.agent}"'


Writers = dict[str, Callable[[Click], str]]
NESTED: Writers = {
    "segment": _segment,
    "caddy": _caddy,
    "cloudflare": _cloudflare,
    "filebeat": _filebeat,
}
LINES: Writers = {"combined": _combined, "w3c": _w3c, "alb": _alb, "pasted": _pasted, "csv": _csv}
