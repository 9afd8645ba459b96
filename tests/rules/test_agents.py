"""Robots by their agent, and one person through updates, addresses and placeholder ids."""

import json
import random
import re
from ipaddress import IPv6Address

import pytest

from stream_retention.formats.spec.options import Selection
from stream_retention.formats.spec.policy import LEGACY
from stream_retention.web.agents import is_robot, sends_fetch_metadata, without_versions
from stream_retention.web.networks import subscriber_of
from tests.support.events import T0
from tests.support.reading import items, read
from tests.support.web_log import BROWSER, CHROME, line

WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko) Version/4.0 Chrome/{0}.0.1.2 Mobile Safari/537.36"
IOS = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_{0} like Mac OS X) AppleWebKit/605.1.15 Mobile/21E{0}"
UPDATING = [
    CHROME,
    "Mozilla/5.0 (X11; Linux x86_64; rv:{0}.0) Gecko/20100101 Firefox/{0}.0",
    f"Mozilla/5.0 (Linux; Android {{0}}; SM-S918B Build/AP3A.240617.0{{0}}; wv) {WEBKIT}",
    f"Mozilla/5.0 (Linux; Android 13; CUBOT KingKong 9) {WEBKIT} [FB_IAB/FB4A;FBAV/{{0}}.0.1;]",
    f"Mozilla/5.0 (Linux; Android 9; Spider X (2)) {WEBKIT} Instagram {{0}}.1 Android (28/9; bot)",
    f"{IOS} [Pinterest/iOS]",
    f"{IOS} Snapchat/12.{{0}}.0 (like Safari/8617.2.4, panda)",
    f"{IOS} WhatsApp/2.{{0}}",
    CHROME + " Slack/4.{0}.1 Electron/{0}.0",
    "Mozilla/4.0 (compatible; MSIE {0}.0; Windows NT 6.1; Trident/4.0)",
    "Lynx/2.8.{0}rel.1 libwww-FM/2.14",
    f"Mozilla/5.0 (Linux; U; Android 4; zh-tw; HTC Butterfly Build/JRO03C) {WEBKIT}",
    f"Mozilla/5.0 (Linux; Android 10; HarmonyOS; Sonic 2; HMSCore 6.{{0}}) {WEBKIT}",
    "Android - Native Mobile App",
]
ROBOTS = [
    "Mozilla/5.0 (compatible; Wrenfield/0.4)",
    "MarrowBot/3",
    f"{BROWSER} (+https://watch.example/about)",
    f"{BROWSER} (ops@watch.example)",
    BROWSER.replace("Chrome", "HeadlessChrome"),
    f"Mozilla/5.0 (Linux; Android 6.0.1; Nexus 5X) {WEBKIT.format(9)} (compatible; GoogleOther)",
    *(
        f"Mozilla/5.0 ({platform}) {WEBKIT.format(9)}"
        for platform in (
            "Linux; Android 14; Pixel 8 Build/UQ1A.240105.004; Wrenbot/1.0",
            "Linux; Android 14; Pixel 8 Wrenbot/1.0",
            "Linux; Android 14; Wrenbot/1.0",
            "Linux; Android 14; SM-S918B; Bytespider",
            "GoogleOther; Linux; Android 14; K",
            "iPhone; CPU iPhone OS 17_0 like Mac OS X; GoogleOther",
        )
    ),
    *"Consul Health Check,kube-probe/1.30,Envoy/HC,Prometheus/3.1,Zabbix".split(","),
    *"Newsboat/2.36,Quillfeed/4,NetNewsWire (RSS Reader),FreshRSS/1.24".split(","),
    *"WhatsApp/2.23.20,Mastodon/4.2 (http.rb/5),Synapse (bot),SkypeUriPreview".split(","),
    *"undici,Deno/2.0,Go-http-client/2.0,Java/21,GuzzleHttp/7,aiohttp/3.9,Bun/1.1".split(","),
]


def visitors(lines, **options):
    return len({event[0] for event in read(lines, **options)})


def test_robots_and_people_by_their_agent():
    assert [agent for agent in ROBOTS if not is_robot(agent)] == []
    assert [agent for agent in UPDATING if is_robot(agent.format(11))] == []


def test_an_update_changes_nobody_and_another_browser_is_another_visitor():
    for agent in UPDATING:
        assert without_versions(agent.format(11)) == without_versions(agent.format(12))
    lines = [line(1, 0, agent=agent.format(version)) for agent in UPDATING for version in (11, 12)]
    assert visitors(lines) == len(UPDATING)


def test_a_long_agent_costs_little():
    agents = ["Mozilla/5.0 (" + piece * 50_000 for piece in ("(", "; Android", "1.", "a@", " ")]
    assert [is_robot(agent) for agent in agents] == [False] * 5


def test_which_browsers_send_fetch_metadata():
    agents = [
        CHROME.format(79),
        CHROME.format(80),
        IOS.format(1).replace("17", "15"),
        IOS.format(1),
    ]
    assert list(map(sends_fetch_metadata, agents)) == [False, True, False, True]


def test_the_agent_flags():
    lines = [
        line(1, 0, agent=agent) for agent in ("okhttp/4.12", "curl/8", BROWSER, f"{BROWSER} QA")
    ]
    include, exclude = (Selection(agents=(re.compile(each),)) for each in ("okhttp", "QA$"))
    assert items(lines, include=include, exclude=exclude) == ["/docs", "bot", "/docs", "excluded"]


def test_an_agent_that_names_the_cdn_is_none():
    assert visitors([line(1, 0, agent="Amazon CloudFront"), line(1, 0, agent="-")]) == 1


def test_addresses_of_one_subscriber():
    same = [
        ["2001:db8:5:6:a1b2:c3d4:e5f6:1", "2001:DB8:5:6::2", "[2001:db8:5:6::3]:443"],
        ["192.0.2.8", "::ffff:192.0.2.8", "::FFFF:c000:208"],
    ]
    # A translator's, a relay's and a LAN's addresses are many people's.
    apart = [
        "64:ff9b::c000:1",
        "64:ff9b::c000:2",
        "2001:0:5:6::1",
        "2001:0:5:6::2",
        "fd00:1:2:3::1",
        "fd00:1:2:3::2",
    ]
    assert [visitors([line(each, 0) for each in group]) for group in same] == [1, 1]
    assert visitors([line(each, 0) for each in [same[0][0], "2001:db8:5:7::2", *apart]]) == 8


def test_logs_and_the_middleware_join_the_same_addresses():
    generator = random.Random(0)
    highs = [0, 0x20010DB8 << 32, 0x20010DB800000001, 0x2001 << 48 | 7, 0xFD << 56, 0x64FF9B << 32]
    lows = [1, 2, 0xFFFF << 32 | 1, 0xFFFF << 32 | 2]
    addresses = [
        str(IPv6Address(generator.choice(highs) << 64 | generator.choice(lows))) for _ in range(300)
    ]
    addresses += ["0.0.0.1", "host.example"]
    hashes = [event[0] for event in read([line(each, 0) for each in addresses])]
    names = list(map(subscriber_of, addresses))
    assert list(map(hashes.index, hashes)) == list(map(names.index, names))


@pytest.mark.parametrize("name", ["undefined", "NULL", "0", "00000000-0000-0000-0000-000000000000"])
def test_a_placeholder_id_gives_way_to_the_address(name):
    events = [
        {"visitor": name, "item": "/docs", "time": T0, "ip": f"192.0.2.{n}"} for n in range(3)
    ]
    assert visitors(list(map(json.dumps, events))) == 3
    assert visitors(list(map(json.dumps, events)), policy=LEGACY) == 1
    alone = json.dumps({"visitor": name, "item": "/docs", "time": T0})
    assert items([alone]) == ["/docs" if name == "0" else "no_visitor"]


def test_the_clients_address_in_another_place():
    behind = [line("10.0.0.3", 0) + f' "DE" "1.5" "192.0.2.{n}, 10.0.0.9"' for n in range(3)]
    header = [
        json.dumps({"ip": "10.0.0.3", "CF-Connecting-IP": f"192.0.2.{n}", "path": "/", "time": T0})
        for n in range(3)
    ]
    upstream = [line("10.0.0.3", 0) + f' "-" "10.0.1.{n}:80"' for n in range(3)]
    assert list(map(visitors, (behind, header, upstream))) == [3, 3, 1]
    assert visitors(behind, policy=LEGACY) == visitors(header, policy=LEGACY) == 1
