"""What `check` finds that no rule can mend, and where it must keep quiet."""

import json
import random
import shlex

import pytest

from stream_retention.app.checking import check
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.documents import open_document
from tests.support.availability import real_data
from tests.support.events import HOUR, T0
from tests.support.processes import get, run
from tests.support.web_log import BROWSER, as_input, crowd, event, line

PAGES = [line(n % 30, 97 * n, f"/view?doc={n % 7}&utm_source={n}") for n in range(60)]
HOSTS = [event(n, n, host=f"{'ab'[n % 2]}.example") for n in range(30)]
TIMER = [line(n, 30 * tick, "/inbox/count?since=1") for n in (1, 2) for tick in range(30)]
EDGES = [line(f"162.158.0.{n % 9}", n) for n in range(30)]
COLUMN = [
    json.dumps({"ip": "10.0.0.3", "path": "/", "time": T0, "head": {"via": f"192.0.2.{n}"}})
    for n in range(30)
]
TABLE = ["ip,path,time,caller", *(f"10.0.0.3,/,{T0},192.0.2.{n}" for n in range(30))]
NAMES = "Ash Birch Cedar Elm Fir Hazel Oak Yew".split()
SHARED = [line("203.0.113.9", n, agent=f"{BROWSER} {NAMES[n % 8]}") for n in range(40)]


def advice_on(lines):
    document = open_document("test", iter([as_input(lines)]), ReadOptions())
    return " ".join(check([document], ReadOptions(), 20_000).advice)


@pytest.mark.parametrize(
    ("lines", "flag"),
    [
        (PAGES, "--keep-query doc"),
        (HOSTS, "--keep-host"),
        (
            crowd() + TIMER + [line(n, 1, "/a.js") for n in (1, 2)],
            "--exclude-path '^/inbox/count$'",
        ),
        (COLUMN, "--field forwarded=head.via"),
        (TABLE, "--field forwarded=caller"),
    ],
)
def test_the_flag_that_it_names_mends_it(lines, flag):
    assert flag in advice_on(lines)
    mended = run("check", "-", *shlex.split(flag), stdin=as_input(lines)).stdout
    assert flag not in mended and "Read" in mended


def test_clients_that_are_a_proxy():
    assert "Cloudflare's own addresses" in advice_on(EDGES)
    assert "--trusted-proxy private,103.21.244.0/22," in advice_on(EDGES)
    assert "a few addresses that many browsers share" in advice_on(SHARED)
    unquoted = [f"{each} client=192.0.2.{n}" for n, each in enumerate(EDGES)]
    assert "Name it with --log-format" in advice_on(unquoted)


def test_it_keeps_quiet_about_what_is_harmless():
    generator = random.Random(0)
    queries = ["utm_campaign={}", "q=word{}", "page={}", "sort=a{}", "token={}", "fbclid={}"]
    lines = [
        event(
            n % 150,
            generator.randrange(9 * HOUR),
            f"/s{n % 6}?{queries[n % 6].format(n % 5)}",
            host=generator.choice(["a.example", "www.a.example", "192.0.2.1"]),
            server_ip=f"203.0.113.{n % 3}",
        )
        for n in range(600)
    ]
    assert advice_on(lines) == ""


def test_only_items_that_are_one_visitors_own_are_to_be_folded():
    assert "--item-rule" in advice_on([event(n, n, f"/order/{n}") for n in range(200)])
    assert advice_on([event(n, n, f"/article/{n // 3}") for n in range(600)]) == ""
    result = run("analyze", real_data("deskdrop-2016.csv.gz"))
    assert result.returncode == 0 and "--item-rule" not in result.stderr


def test_a_robot_that_was_left_out_is_no_top_visitor():
    lines = crowd(150) + [line(1, 50 * n + n % 7 * 6, f"/p{n}") for n in range(300)]
    assert "one visitor made" not in run("analyze", "-", stdin=as_input(lines)).stderr
    assert (
        "one visitor made"
        in run("analyze", "-", "--no-browser-check", stdin=as_input(lines)).stderr
    )


def test_the_service_logs_and_shows_it(start, tmp_path):
    (tmp_path / "log").write_bytes(as_input(HOSTS))
    service = start("serve", "--file", tmp_path / "log", "--refit-interval", "100ms")
    assert "--keep-host" in service.having_read(30)["advice"][0]
    assert service.log.count("--keep-host") == service.metric("advice") == 1
    assert "--keep-host" in get(f"{service.url}/page.json")[1]
