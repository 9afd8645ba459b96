import json

import pytest

from stream_retention.formats.layouts import require_usable
from stream_retention.formats.spec.options import ReadOptions
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import items, read
from tests.support.samples import WRAPPERS

TIME, REQUEST = "03/Mar/2026:10:00:00 +0000", "GET /docs?a=1 HTTP/1.1"
CASES = {
    """log_format main '$remote_addr - $remote_user [$time_local] "$request" '
       '$status $body_bytes_sent "$http_referer" '  # it's a comment
       '"$http_user_agent" "$http_x_forwarded_for"';""": (
        f'10.0.0.3 - Jo Smith [{TIME}] "{REQUEST}" 200 5 "-" "{AGENT}" "192.0.2.8"'
    ),
    "$time_iso8601|$status|$scheme://$host$request_uri|$remote_addr|$http_user_agent": (
        f"2026-03-03T11:00:00+01:00|200|https://shop.example/docs?a=1|192.0.2.8|{AGENT}"
    ),
    r"'$msec\t$remote_addr\t$uri$is_args$args\t$http_user_agent\t$status'": (
        f"{T0}.000\t192.0.2.8\t/docs?a=1\t{AGENT}\t200"
    ),
    '$http_x_forwarded_for $remote_addr $upstream_addr $time_local $request "$http_user_agent"': (
        f'192.0.2.8, 10.0.0.9 10.0.0.3 10.0.0.5:80, 10.0.0.6:80 {TIME} {REQUEST} "{AGENT}" more'
    ),
    """log_format j escape=json '{"a":"$remote_addr","b":"${request_uri}",'
    '"c":$msec,"d":"$http_user_agent"}';""": (
        json.dumps({"a": "192.0.2.8", "b": "/docs", "c": T0, "d": AGENT}, separators=",:").replace(
            "/", "\\/"
        )
    ),
    r'LogFormat "%v:%p %h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-Agent}i\"" vhost': (
        f'shop.example:443 192.0.2.8 - - [{TIME}] "{REQUEST}" 200 5 "a \\" b" "{AGENT}"'
    ),
    r"%{%F %T}t.%{msec_frac}t %{%z}t %a %m %U%q %!200,304{X}o %D%% %{User-agent}i": (
        f"2026-03-03 11:00:00.000 +0100 192.0.2.8 GET /docs?a=1 - 17% {AGENT}"
    ),
    r'[%{%d/%b/%Y:%H:%M:%S %z}t] %{c}a "%r" "%{User-Agent}i"': (
        f'[{TIME}] 192.0.2.8 "{REQUEST}" "{AGENT}"'
    ),
    r"""inline_string: "[%START_TIME%] \"%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH):200%\"
        %RESPONSE_CODE% %REQ(X-FORWARDED-FOR)% \"%REQ(USER-AGENT)%\" %UPSTREAM_HOST%\n" """: (
        f'[2026-03-03T10:00:00.000Z] "GET /docs?a=1" 200 192.0.2.8,10.0.0.9 "{AGENT}" 10.0.2.1:80'
    ),
    "%START_TIME(%Y/%m/%d %T.%3f)%|%DOWNSTREAM_REMOTE_ADDRESS%|%PATH%|%REQ(user-agent)%": (
        f"2026/03/03 10:00:00.000|192.0.2.8:5050|/docs?a=1|{AGENT}"
    ),
    json.dumps(
        {"t": "%START_TIME%", "p": "%REQ(:PATH)%", "f": "%REQ(X-FORWARDED-FOR)%"}
        | {"b": "%REQ(USER-AGENT)%", "c": "%RESPONSE_CODE%"}
    ): json.dumps({"b": AGENT, "c": 200, "f": "192.0.2.8", "p": "/docs", "t": T0}),
    '$http_x_forwarded_for [$time_local] "$request" $status "$http_user_agent"': (
        f'192.0.2.8, 10.0.0.9 [{TIME}] "{REQUEST}" 200 "{AGENT}"'
    ),
    "#Fields: date time c-ip cs-uri-stem cs(User-Agent)": (
        f"2026-03-03 10:00:00 192.0.2.8 /docs {AGENT.replace(' ', '+')}"
    ),
    "Date;Time;IP;Path;User Agent": f'2026-03-03;10:00:00;192.0.2.8;/docs;"{AGENT}"',
}


@pytest.mark.parametrize("pasted", CASES, ids=lambda pasted: pasted[:25])
def test_a_pasted_format_reads_its_lines_and_no_others(pasted):
    line = CASES[pasted]
    lines = [line, WRAPPERS["docker"](line), "junk", line[:12]]
    *events, cut = read(lines, log_format=pasted)
    assert events == read([log_line(), log_line(), "junk"])
    assert cut in ("malformed", "no_visitor")


@pytest.mark.parametrize("wrapper", ["cri", "syslog", "compose 2"])
def test_a_prefix_does_not_slip_into_the_first_field(wrapper):
    for pasted, line in CASES.items():
        assert read([WRAPPERS[wrapper](line)], log_format=pasted) == read([log_line()]), pasted


def test_cookies_name_the_visitor_and_escapes_are_undone():
    native = read([json.dumps({"visitor": "uid=A1", "item": "/café", "time": T0})])
    line = f"{T0} 192.0.2.8 /caf\\xC3\\xA9 "
    start = "$msec $remote_addr $request_uri "
    assert read([line + "- uid=A1"], log_format=start + "$uid_got $uid_set") == native
    cookie = {"visitor_field": "cookie_sid"}
    assert read([line + "uid=A1"], log_format=start + "$cookie_sid", **cookie) == native
    assert read([line + "uid=A1"], log_format="%{sec}t %h %U %{sid}C", **cookie) == native


def test_shifted_columns_are_malformed():
    pasted = "$msec $remote_addr $status $request_uri"
    assert items([f"{T0} 192.0.2.8 200 /a", f"{T0} x 192.0.2.8 200 /a"], log_format=pasted) == [
        "/a",
        "malformed",
    ]


@pytest.mark.parametrize(
    ("pasted", "problem"),
    [
        ("combined", "does not hold the client"),
        ('$remote_addr "$request"', "does not hold the time"),
        ("$msec $remote_addr$request_uri", "runs into the next field"),
        ("$msec $remote_addr $http_user_agent $request_uri", "Put quotes around it"),
        ("#Fields: date time cs-uri-stem", "does not hold the client"),
    ],
)
def test_a_format_that_cannot_work_says_why(pasted, problem):
    with pytest.raises(ValueError, match=problem):
        require_usable(pasted, ReadOptions())
