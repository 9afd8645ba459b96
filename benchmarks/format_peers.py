"""The same counts from nested events by other means, each a process of its own.

    python -m benchmarks.format_peers FORMAT duckdb FILE OUTPUT
    python -m benchmarks.format_peers FORMAT kafka ADDRESS TOPIC EVENTS OUTPUT

Both are told the events' fields and their two robots, and fit no model.
"""

import gc
import pickle
import re
import sys
import time
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from msgspec import Struct, field, json

# For each format: its columns, and the visitor, target, time, method, status and agent in them.
_QUERIES = {
    "segment": (
        "anonymousId: 'VARCHAR', type: 'VARCHAR', timestamp: 'TIMESTAMP', "
        "properties: 'STRUCT(path VARCHAR)', context: 'STRUCT(userAgent VARCHAR)'",
        "SELECT hash(anonymousId), properties.path, epoch(timestamp), 'GET', 200, "
        "context.userAgent FROM events WHERE type = 'page'",
    ),
    "caddy": (
        "ts: 'DOUBLE', status: 'SMALLINT', request: 'STRUCT(client_ip VARCHAR, method VARCHAR, "
        'uri VARCHAR, headers STRUCT("User-Agent" VARCHAR[]))\'',
        'SELECT hash(request.client_ip, request.headers."User-Agent"[1]), request.uri, ts, '
        'request.method, status, request.headers."User-Agent"[1] FROM events',
    ),
    "cloudflare": (
        "ClientIP: 'VARCHAR', ClientRequestURI: 'VARCHAR', EdgeStartTimestamp: 'BIGINT', "
        "ClientRequestMethod: 'VARCHAR', EdgeResponseStatus: 'SMALLINT', "
        "ClientRequestUserAgent: 'VARCHAR'",
        "SELECT hash(ClientIP, ClientRequestUserAgent), ClientRequestURI, "
        "EdgeStartTimestamp // 1000000000, ClientRequestMethod, EdgeResponseStatus, "
        "ClientRequestUserAgent FROM events",
    ),
    # Splitting is faster than a regular expression.
    "filebeat": (
        "message: 'VARCHAR'",
        "SELECT hash(split_part(p[1], ' ', 1), p[6]), split_part(p[2], ' ', 2), "
        "epoch(strptime(split_part(p[1], ' ', 4), '[%d/%b/%Y:%H:%M:%S')), "
        "split_part(p[2], ' ', 1), split_part(p[3], ' ', 2)::SMALLINT, p[6] "
        "FROM (SELECT string_split(message, '\"') AS p FROM events)",
    ),
}
_CLICKS = """
WITH events AS (
    SELECT * FROM read_json($log, format = 'newline_delimited', columns = {{{}}})
), requests(visitor, target, time, method, status, agent) AS ({}
), clicks AS MATERIALIZED (
    SELECT visitor, split_part(target, '?', 1) AS item, time::INTEGER AS time FROM requests
    WHERE method = 'GET' AND (status BETWEEN 200 AND 299 OR status = 304) AND item NOT LIKE '%.js'
        AND agent NOT LIKE '%Googlebot%' AND agent NOT LIKE 'curl%'
"""


def _with_duckdb(format: str, log: str, output: str) -> None:
    import duckdb

    from benchmarks.duckdb_peer import QUERY

    query = _CLICKS.format(*_QUERIES[format]) + QUERY[QUERY.index("), starts AS (") :]
    duckdb.execute("SET preserve_insertion_order = false; SET enable_progress_bar = false")
    duckdb.sql(query, params={"log": log}).write_csv(output, header=False)


class _Page(Struct, gc=False):
    path: str = ""


class _Context(Struct, gc=False, rename="camel"):
    user_agent: str


class _Segment(Struct, gc=False, rename="camel"):
    anonymous_id: str
    type: str
    timestamp: datetime
    properties: _Page
    context: _Context


class _Headers(Struct, gc=False):
    agents: tuple[str] = field(name="User-Agent")


class _Request(Struct, gc=False):
    client_ip: str
    method: str
    uri: str
    headers: _Headers


class _Caddy(Struct, gc=False):
    ts: float
    status: int
    request: _Request


class _Cloudflare(Struct, gc=False):
    ClientIP: str
    ClientRequestURI: str
    EdgeStartTimestamp: int
    ClientRequestMethod: str
    EdgeResponseStatus: int
    ClientRequestUserAgent: str


class _Filebeat(Struct, gc=False):
    message: str


_Fields = tuple[str, str, float, str, int, str]  # visitor, target, time, method, status, agent


def _of_segment(e: _Segment) -> _Fields:
    status, agent = 200 if e.type == "page" else 0, e.context.user_agent
    return e.anonymous_id, e.properties.path, e.timestamp.timestamp(), "GET", status, agent


def _of_caddy(e: _Caddy) -> _Fields:
    agent = (r := e.request).headers.agents[0]
    return r.client_ip + agent, r.uri, int(e.ts), r.method, e.status, agent


def _of_cloudflare(e: _Cloudflare) -> _Fields:
    agent, time = e.ClientRequestUserAgent, e.EdgeStartTimestamp // 10**9
    visitor, status = e.ClientIP + agent, e.EdgeResponseStatus
    return visitor, e.ClientRequestURI, time, e.ClientRequestMethod, status, agent


@lru_cache(maxsize=64)
def _minute(stamp: str) -> float:
    return datetime.strptime(f"{stamp} +0000", "[%d/%b/%Y:%H:%M %z").timestamp()


def _of_filebeat(e: _Filebeat) -> _Fields:
    head, request, outcome, _, _, agent, _ = e.message.split('"')
    (address, _, _, stamp, *_), (method, target, _) = head.split(), request.split()
    time = _minute(stamp[:-3]) + int(stamp[-2:])
    return address + agent, target, time, method, int(outcome[1:4]), agent


_DECODING: dict[str, tuple[type[Struct], Callable[[Any], _Fields]]] = {
    "segment": (_Segment, _of_segment),
    "caddy": (_Caddy, _of_caddy),
    "cloudflare": (_Cloudflare, _of_cloudflare),
    "filebeat": (_Filebeat, _of_filebeat),
}


def _from_kafka(format: str, address: str, topic: str, events: str, output: str) -> None:
    """Writes its CPU time up to the last event, and then its counts."""
    from benchmarks.dict_peer import Counter
    from benchmarks.kafka_peers import _fetch

    gc.disable()
    (kind, fields_of), counter, left = _DECODING[format], Counter(), int(events)
    decode, is_robot = json.Decoder(kind).decode, lru_cache(None)(re.compile("bot|curl").search)
    for messages in _fetch(address, topic):
        found = [fields_of(decode(message.value())) for message in messages]
        counter.observe_many(
            (visitor, path, moment)
            for visitor, target, moment, method, status, agent in found
            if method == "GET" and status == 200 and not is_robot(agent)
            if not (path := target.partition("?")[0]).endswith(".js")
        )
        if (left := left - len(messages)) <= 0:
            break
    Path(output).write_bytes(pickle.dumps((time.process_time(), counter.answer())))


if __name__ == "__main__":
    if sys.argv[2] == "duckdb":
        _with_duckdb(sys.argv[1], *sys.argv[3:])
    else:
        _from_kafka(sys.argv[1], *sys.argv[3:])
