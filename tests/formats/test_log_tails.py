"""Access lines whose agent is not where the Combined Log Format has it."""

import pytest

from stream_retention.formats.spec.policy import LEGACY
from tests.support.processes import analyze
from tests.support.reading import fields_of, items, read
from tests.support.web_log import BROWSER, as_input, crowd, line

HEAD = '192.0.2.8 - - [03/Mar/2026:10:00:00 +0000] "GET /docs HTTP/1.1" 200'
LAYOUTS = [
    '512 "{referrer}" {agent}',
    "512 {referrer} {agent}",
    '512 {referrer} "{agent}"',
    '512 "{referrer}" {agent} 0.003 www.shop.example HIT',
    '512 "{referrer}" {agent} "-" 7f3a9c',
    '512 "{agent}" "{referrer}"',
    '512 0.003 "{referrer}" "{agent}"',
    '512 www.shop.example "{referrer}" "{agent}" 0.003',
    '512 "www.shop.example" "{referrer}" "{agent}"',
    '512  "{referrer}"  "{agent}"',
    '512\t"{referrer}"\t"{agent}"',
    '512 "{referrer}""{agent}"',
    "512 '{referrer}' '{agent}'",
    '512 \\"{referrer}\\" \\"{agent}\\"',
    "512|{referrer}|{agent}|0.003",
    '"{referrer}" "{agent}"',
]
# Only a product with its version shows an agent here.
LOOSER_LAYOUTS = [
    '512 "{referrer}" "198.51.100.1" "{agent}"',
    '512 "{referrer}" "DE" "{agent}"',
    '512 rt=0.003 ref="{referrer}" ua="{agent}"',
]
PEOPLE = [
    BROWSER,
    "Mozilla/5.0 (Windows NT 10.0; Trident/7.0; rv:11.0) like Gecko",
    "Mozilla/5.0 (Linux; Android 12; moto g(60)) AppleWebKit/537.36 Mobile Safari/537.36",
]
ROBOTS = [
    "Mozilla/5.0 (compatible; Wrenbot/2.1; +http://wren.example/about)",
    f"{BROWSER} (compatible; Wrenbot/2.1)",
    f"{BROWSER}; compatible; Wrenbot/1.0; +https://wren.example",
    f"{BROWSER} Chrome-Lighthouse",
    f"{BROWSER};  360Spider",
    "Acme-E2/1.0 Profile/MIDP-2.0 N9i(c100) (compatible; Wrenbot/2.1)",
    "curl/8.5.0",
    "Wren web spider/4.0",
]


def laid_out(layout, agent, referrer="-"):
    return f"{HEAD} {layout.format(agent=agent, referrer=referrer)}"


@pytest.mark.parametrize("layout", LAYOUTS + LOOSER_LAYOUTS)
@pytest.mark.parametrize("referrer", ["-", "https://www.forum.example/v/2.0/?a=b"])
def test_robots_are_known_and_people_stay_the_same_visitors(layout, referrer):
    assert set(items([laid_out(layout, agent, referrer) for agent in ROBOTS])) == {"bot"}
    people = [laid_out(layout, agent, referrer) for agent in PEOPLE]
    assert read(people) == read([line("192.0.2.8", 0, agent=agent) for agent in PEOPLE])
    found = {each.get("referrer", b"-").strip() for each in fields_of(people)}
    assert found == {referrer.encode()}


@pytest.mark.parametrize("layout", [*LAYOUTS[:-1], '512 "{agent}"'])
def test_a_crawlers_bare_name_is_known(layout):
    assert items([laid_out(layout, "Wrenbot"), laid_out(layout, "ia_archiver")]) == ["bot"] * 2


def test_a_referrer_in_the_agents_place_makes_nobody_a_robot():
    tail = '512 "shop.example" "https://forum.example/" "ELinks (text)"'
    assert read([f"{HEAD} {tail}"]) == read([line("192.0.2.8", 0, agent="ELinks (text)")])


def test_an_agent_with_quotes_of_its_own():
    agents = ['"Wrenbot/2.1"', 'Mozilla/5.0 "Wren" crawler']
    assert items([line(1, 0, agent=agent) for agent in agents]) == ["bot"] * 2


@pytest.mark.parametrize(
    "tail",
    [
        "512 0.003",
        "512 HIT",
        "512 TCP_MISS:DIRECT",
        "512 www.shop.example",
        '512 "www.shop.example"',
        '512 "https://www.forum.example/"',
        '512 "-" https',
        '512 "-" www.shop.example',
        "512 chatbot 7f3a9c",
        '512 "HTTP/2.0" TLSv1.3/AES text/html',
        '512 "-" "-" 7 "chatbot@docker" "http://10.0.0.4:80" 3ms',
    ],
)
def test_other_fields_are_not_taken_for_an_agent(tail):
    assert read([f"{HEAD} {tail}"]) == read([f"{HEAD} 512"])


@pytest.mark.parametrize(
    "tail",
    [
        '512 "-" Mozilla/5.0 (Linux; Android 6.0.1; Nex',
        '512 0.003 "-" "Mozilla/5.0 (X11) AppleWeb',
        '512 0.003 "-" "Wre',
        '512 "-" "Mozilla/5.0 (X11) Apple' + line(1, 0),
        "51" + line(1, 0, agent="Wrenbot/2.1"),
    ],
)
def test_a_line_that_is_cut_in_its_agent_is_malformed(tail):
    assert items([f"{HEAD} {tail}", line(1, 0)]) == ["malformed", "/docs"]


def test_the_legacy_rules_look_in_one_place():
    assert items([f'{HEAD} 512 "-" Googlebot/2.1'], policy=LEGACY) == ["/docs"]


def test_common_lines_among_combined_ones_are_judged_by_behaviour():
    def common(*arguments):
        return line(*arguments).partition(' "-"')[0]

    lines = [*crowd(), common(1, 5, "/scraped"), common(2, 5, "/read"), common(2, 6, "/a.css")]
    report = analyze("-", stdin=as_input(lines))
    assert {each["item"] for each in report["periods"][0]["items"]} == {"/crowd", "/next", "/read"}
