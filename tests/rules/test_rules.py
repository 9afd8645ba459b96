"""Trusted proxies, include and exclude, and kept query parameters."""

import ipaddress
import json
import random
import re

from stream_retention.compiled.text import Text
from stream_retention.formats.scan.addresses import as_rows, choose_clients, lie_in
from stream_retention.formats.spec.options import ItemRule, Selection
from stream_retention.web.networks import Networks, client_of
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import items, read

CDN = Networks.parse(["private,203.0.113.0/24", "2001:db8:cd::/48"])


def through(peer, forwarded):
    return log_line(client=peer) + f' "{forwarded}"'


def visitors(lines, **options):
    return {event[0] for event in read(lines, **options)}


def test_one_client_through_three_edges_and_a_hundred_through_one():
    edges = ["203.0.113.1", "203.0.113.2", "2001:db8:cd::3"]
    one = [through(edge, "192.0.2.8") for edge in edges]
    one += [through("10.0.0.3", f"198.51.100.66, 192.0.2.8, {edge}") for edge in edges]
    assert visitors(one, trusted_proxies=CDN) == visitors([log_line()])
    hundred = [through(edges[0], f"192.0.2.{number}") for number in range(100)]
    assert len(visitors(hundred, trusted_proxies=CDN)) == 100


def test_forwarded_headers_count_only_from_trusted_proxies():
    forged = [through("192.0.2.8", f"198.51.100.{number}") for number in range(9)]
    assert visitors(forged, trusted_proxies=CDN) == visitors([log_line()])
    nobody = Networks.parse(["none"])
    proxy = visitors([log_line(client="10.0.0.3")])
    assert visitors([through("10.0.0.3", "192.0.2.8")], trusted_proxies=nobody) == proxy
    assert visitors([through("10.0.0.3", "unknown"), through("10.0.0.3", "-")]) == proxy


def test_another_header_in_json_and_tables():
    event = {"ip": "10.0.0.3", "cf": "192.0.2.8", "browser": AGENT, "path": "/docs", "time": T0}
    table = [",".join(event), ",".join(map(str, event.values()))]
    names = {"forwarded_field": "cf", "agent_field": "browser"}
    assert read([json.dumps(event)], **names) == read(table, **names) == read([log_line()])


def odd_addresses(count):
    generator = random.Random(0)
    seeds = ["10.0.0.3", "203.0.113.255", "192.0.2.8:80", "::", "::1", "[2001:db8:cd::3]:443", "-"]
    seeds += [
        "::ffff:10.1.2.3",
        "fe80::7%eth1",
        "2001:DB8:cd:4:5:6:7:8",
        "1:2:3:4:5:6:7::",
        "unix:",
    ]
    seeds += ["fc00:2:3:4:5:6:1.2.3.4", "172.31.0.1", "172.32.0.1"]
    for _ in range(count):
        text = generator.choice(seeds)
        for _ in range(generator.choice([0, 0, 1, 2])):
            at = generator.randrange(len(text) + 1)
            insert = generator.choice(["", *'0019fg:::..%[] "'])
            text = text[:at] + insert + text[at + generator.choice([0, 1, 3]) :]
        yield text


def test_the_address_kernel_agrees_with_the_standard_library():
    ranges = [
        "10.0.0.0/8",
        "203.0.113.128/25",
        "2001:db8:cd::/48",
        "fc00::/7",
        "::1",
        "1:2:3:4:5:6:7:0/127",
    ]

    def holds(text, networks):
        try:
            bare = text.partition("%")[0]
            address = ipaddress.ip_address(bare if ":" in bare else text)
        except ValueError:
            return False
        if not networks:
            return True
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in ipaddress.ip_network(each) for each in networks)

    texts = list(odd_addresses(20_000))
    for networks in (ranges, []):
        found = lie_in(Text.of_strings(texts), as_rows(Networks.parse(networks or ["::/0"])))
        assert [t for t, f in zip(texts, found, strict=True) if f != holds(t, networks)] == []
        assert 1000 < found.sum() < 19_000


def test_logs_and_the_middleware_choose_the_same_client():
    texts = odd_addresses(10**6)
    peers = [next(texts) for _ in range(20_000)]
    chains = [", ".join(next(texts) for _ in range(row % 4)) for row in range(20_000)]
    clients, _ = choose_clients(Text.of_strings(peers), Text.of_strings(chains), as_rows(CDN))
    expected = [client_of(*pair, CDN.trusts) for pair in zip(peers, chains, strict=True)]
    assert [client.decode() for client in clients.values()] == expected


def test_include_and_exclude():
    lines = [
        log_line("/docs/a", client="shop.example 192.0.2.8"),
        log_line("/docs/drafts/b?x", client="SHOP.example:443 192.0.2.9"),
        log_line("/admin", client="test.shop.example 198.51.100.1"),
        through("10.0.0.3", "198.51.100.2"),
    ]

    def kept(**options):
        return [
            n for n, item in enumerate(items(lines, filter=False, **options)) if item != "excluded"
        ]

    docs, drafts = (Selection(paths=(re.compile(each),)) for each in ("^/docs", "/drafts/b$"))
    assert kept(include=docs) == [0, 1, 3]
    assert kept(include=docs, exclude=drafts) == [0, 3]
    assert kept(include=Selection(hosts=("shop.example",))) == [0, 1, 3]  # The last names none.
    assert kept(exclude=Selection(hosts=("*.shop.example",))) == [0, 1, 3]
    office = Selection(addresses=Networks.parse(["198.51.100.0/24"]))
    assert (kept(exclude=office), kept(include=office)) == ([0, 1], [2, 3])


def test_kept_query_parameters():
    names = {
        "/p?utm=x&id=7": "/p?id=7",
        "/p/?lang=de&id=7&id=8#top": "/p?id=7&lang=de",
        "/p?id=&xid=1": "/p",
        "/p#a?id=1": "/p",
        "/p?id=99": "special",
        "/p?id=" + "7" * 9000: "item_too_long",
        "/p?x=" + "7" * 9000: "/p",
        "/a.css?id=1": "static",
    }
    options = {"keep_query": ("id", "lang"), "item_rules": (ItemRule.parse("id=99$=special"),)}
    assert items([log_line(path) for path in names], **options) == list(names.values())
