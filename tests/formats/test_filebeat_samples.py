"""Other people's sample logs, beside the fields that Filebeat reads from them."""

import json
import re
from datetime import datetime

import pytest

from stream_retention.events.clicks import Reason
from stream_retention.events.fields import NO_STATUS
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.scan.addresses import as_rows, choose_clients
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.documents import open_document
from stream_retention.readers.records import records_in
from stream_retention.web.networks import PRIVATE
from tests.support.availability import real_data
from tests.support.reading import items

NO_REQUEST = "malformed: the line holds no method and path, so no page was asked for"
LAST_UNTRUSTED = "Filebeat takes a chain's first public address, which anyone can forge"
DIFFERENCES = {
    ("apache-access-darwin-2.4.23", 2): (None, NO_REQUEST),
    ("apache-access-test", 2): (None, NO_REQUEST),
    ("apache-access-test", 5): (None, NO_REQUEST),
    ("haproxy-log-default", 0): (None, NO_REQUEST),
    **{
        (name, row): (None, NO_REQUEST)
        for name in ("nginx-access-test", "nginx-access-test-with-host")
        for row in (6, 7)
    },
    ("nginx-access-test", 4): ("204.246.1.1", LAST_UNTRUSTED),
    ("nginx-access-test-with-host", 4): ("204.246.1.1", LAST_UNTRUSTED),
    ("nginx-ingress_controller-test", 4): (None, "malformed: PATCHp is no method"),
    ("nginx-ingress_controller-test", 5): (None, "malformed: geti is no method"),
}


def our_fields(content):
    """For each event: client, target, time and status, or None if it is malformed."""
    events = []
    for block, layout in open_document("sample", iter([content]), ReadOptions()).pieces():
        found = {}
        records, _ = records_in(block, ReadOptions())
        for rows, fields in Detector(ReadOptions()).detect(records, None, layout).parts:
            clients, _ = choose_clients(fields.address, fields.forwarded, as_rows(PRIVATE))
            columns = (clients.values(), fields.item.values(), fields.times / 1e6, fields.status)
            for row, reason, client, item, *rest in zip(
                rows, fields.reasons, *columns, strict=True
            ):
                found[row] = (
                    None if reason == Reason.MALFORMED else (client.decode(), item.decode(), *rest)
                )
        events += [found[row] for row in sorted(found)]
    return events


def their_fields(event, line):
    # Filebeat leaves IIS's forwarded address beside the proxy's. That is the visitor's.
    client = event.get("network.forwarded_ip") or event.get("source.address") or event["source.ip"]
    if request := event.get("haproxy.http.request.raw_request_line"):
        # These expectations have no time, so it is taken from the line.
        stamp = re.search(r"\[(\d\d/.*?)\]", line)[1]
        time = datetime.strptime(f"{stamp} +0000", "%d/%b/%Y:%H:%M:%S.%f %z")
        target = request.split()[1]
    else:
        time = datetime.fromisoformat(event["@timestamp"])
        target = event.get("url.original") or event["url.path"]
    return client, target, time.timestamp(), event.get("http.response.status_code", NO_STATUS)


def test_client_path_time_and_status_agree():
    compared = 0
    for expected in sorted(real_data("formats").glob("*-expected.json")):
        name = expected.name.removesuffix(".log-expected.json")
        content = expected.with_name(f"{name}.log").read_bytes()
        pairs = zip(our_fields(content), json.loads(expected.read_text()), strict=True)
        for row, (ours, event) in enumerate(pairs):
            client, reason = DIFFERENCES.get((name, row), (None, None))
            if reason and not client:
                assert ours is None, (name, row, reason)
                continue
            theirs = their_fields(event, content[event["log.offset"] :].decode())
            assert ours == (client or theirs[0], *theirs[1:]), (name, row, reason)
            assert client != theirs[0]
            compared += 1
    assert compared > 100


@pytest.mark.parametrize(
    ("name", "expected"),
    [("caddy.log", ["/", "/", "/", "/"]), ("cloudfront.log", ["/", "/work"])],
)
def test_samples_without_expectations(name, expected):
    found = items((real_data("formats") / name).read_bytes(), filter=False)
    assert [item for item in found if item != "not_a_view"] == expected
