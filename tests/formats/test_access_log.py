import gzip
import re
from datetime import datetime

import pytest
from crawleruseragents import CRAWLER_USER_AGENTS_DATA, is_crawler

from stream_retention.formats.spec.options import ItemRule
from stream_retention.formats.spec.policy import LEGACY
from stream_retention.web.agents import is_legacy_robot
from tests.support.availability import real_data
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import items, read

PLAIN = log_line()


@pytest.mark.parametrize(
    "line",
    [
        log_line(client="shop.example:443 192.0.2.8:51000"),
        log_line(client="2001:db8::9, 192.0.2.8, 10.0.0.3, 172.20.1.1, ::1, fd00::1"),
        log_line(client="<190>Mar  3 10:00:00 web1 nginx[7]: 192.0.2.8"),
        PLAIN.replace("- - [", "- Jo Smith ["),
        PLAIN.replace("- - [", "ident user ["),
        PLAIN + ' "198.51.100.1" 0.003 rt=1',
        log_line(client="10.0.0.3") + ' "198.51.100.1, 192.0.2.8"',
        log_line(client="unix:") + ' "192.0.2.8:4711"',
        log_line(client='shop.example "192.0.2.8" 10.0.0.3'),
        log_line(client="192.0.2.8,10.0.0.3"),
        log_line(client="web-1  | 192.0.2.8").replace("- - [", "ident user ["),
        PLAIN.replace('"-"', "-"),
        PLAIN + "\r",
        "\ufeff" + PLAIN,
        PLAIN.replace(" HTTP/1.1", ""),
        PLAIN.replace("512", "-"),
        log_line(time="03/Mar/2026:04:30:00 -0530"),
        log_line(time="2026-03-03T11:00:00+01:00"),
        log_line("/docs/?q=1#top"),
        log_line("https://shop.example/docs?q=" + "x" * 9000),
        log_line(status=304),
    ],
)
def test_variants_of_one_request(line):
    first, second = read([PLAIN, line])
    assert first == second
    assert first[1:] == ("/docs", T0)


def test_who_is_the_visitor():
    lines = [
        PLAIN,
        log_line(client="192.0.2.9"),
        log_line(agent='Mozilla/5.0 8\\" tablet'),
        log_line(agent='Mozilla/5.0 8\\" phone'),
        log_line(client="fe80::7%eth1"),
        log_line(client="dsl-7.isp.example"),
        log_line(client="2001:db8::7"),
        log_line(agent="-"),
    ]
    assert read([log_line(client="10.0.0.3") + ' "10.0.0.9:80"']) == read(
        [log_line(client="10.0.0.3")]
    )
    same_again = [log_line(client="[2001:db8::7]:50123"), PLAIN.partition(' "-"')[0]]
    visitors = [event[0] for event in read(lines + same_again)]
    assert len(set(visitors)) == len(lines)
    assert visitors[-2:] == visitors[-4:-2]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (PLAIN.replace("GET /docs HTTP/1.1", "\\x16\\x03\\x01"), "malformed"),
        (PLAIN.replace("GET /docs HTTP/1.1", "-"), "malformed"),
        (PLAIN[:-10], "malformed"),
        (PLAIN[:60], "malformed"),
        (log_line(time="31/Feb/2026:10:00:00 +0000"), "malformed"),
        ("\0\udcff garbage", "malformed"),
        (log_line("/" + "x" * 100_000), "item_too_long"),
        (log_line("/" + "x" * 3_000_000), "too_large"),
        (log_line(client="-"), "no_visitor"),
        (log_line(method="POST"), "method"),
        (log_line(method="FORGET"), "method"),
        (log_line(status=301), "status"),
        (log_line("/app.CSS?v=2"), "static"),
        (log_line(agent="Mozilla/5.0 (compatible; Googlebot/2.1)"), "bot"),
        (log_line(time="03/Mar/2999:10:00:00 +0000"), "future"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_a_dropped_line_has_a_reason_and_the_next_is_read(line, reason):
    assert items([PLAIN, line, "", "  ", PLAIN]) == ["/docs", reason, "/docs"]
    is_filter = reason in ("method", "status", "static", "bot")
    assert (items([PLAIN, line], filter=False)[1] != reason) == is_filter


def test_item_names():
    names = {
        "/": "/",
        "//?a": "/",
        "http://shop.example": "/",
        "/paper.pdf": "/paper.pdf",
        "/v1.js/docs": "/v1.js/docs",
        "/with space": "/with space",
        "/caf%E9": "/caf%E9",
        "/caf\\xC3\\xA9": "/café",
        "/\udcfe": "/%FE",
        '/a\\"b\\\\': '/a"b\\',
        "/\\x1b[31m": "/%1B[31m",
    }
    assert items([log_line(path) for path in names]) == list(names.values())


def test_item_rules():
    rules = (ItemRule.parse(r"^/order/\d+=/order/:id"), ItemRule.parse(r"^/(\w+)/.*=/\1"))
    lines = [log_line(path) for path in ("/order/1", "/order/2?x=1", "/docs/a/b", "/about")]
    assert items(lines, item_rules=rules) == ["/order/:id", "/order/:id", "/docs", "/about"]


def test_names_survive_the_renewal_of_the_cache():
    paths = [f"/page/{number % 140_000}" for number in range(150_000)]
    assert items([log_line(path) for path in paths]) == paths


def test_the_bot_index_agrees_with_its_list():
    agents = [agent for entry in CRAWLER_USER_AGENTS_DATA for agent in entry["instances"]]
    agents += [AGENT, "", *(agent[3:-9] for agent in agents[::3])]
    assert list(map(is_legacy_robot, agents)) == list(map(is_crawler, agents))


@pytest.mark.parametrize("name", ["elastic-apache.log.gz", "nasa-jul95-part.log.gz"])
def test_real_logs_agree_with_a_regex_line_by_line(name):
    pattern = re.compile(r'(\S+) \S+ \S+ \[(.+?)\] "\w+ (\S+).*?" \d+ \S+(?: ".*?" "(.*)")?')
    lines = gzip.decompress(real_data(name).read_bytes()).decode("latin-1").splitlines()
    visitors = {}
    for line, event in zip(lines, read(lines, filter=False, policy=LEGACY), strict=True):
        if not (match := pattern.fullmatch(line)):
            assert event == "malformed"
            continue
        time = datetime.strptime(match[2], "%d/%b/%Y:%H:%M:%S %z").timestamp()
        assert event[1:] == (match[3].split("?")[0].rstrip("/") or "/", time)
        assert visitors.setdefault((match[1], match[4]), event[0]) == event[0]
    assert len(set(visitors.values())) == len(visitors) > 100
