"""A real Chromium on a small single-page site behind the real nginx."""

import json
from collections import Counter

from stream_retention.web.beacons import VIEW_PATH, view_in
from tests.support import browser, nginx
from tests.support.availability import ROOT
from tests.support.processes import get, histograms, wait_for
from tests.support.reading import read
from tests.support.web_log import BROWSER

PAGE = """<!doctype html><link rel="icon" href="data:,"><script>{before}</script>
<script src="/stream-retention/views.js" {settings}></script>
<script type="module">
const pause = (ms) => new Promise((done) => setTimeout(done, ms));
const next = (name) => new Promise((done) => addEventListener(name, done, {{ once: true }}));
const note = (what) => fetch(`/missing/${{what}}`);
const speculate = (rules) => document.head.append(Object.assign(
  document.createElement("script"), {{ type: "speculationrules", text: JSON.stringify(rules) }}));
if (document.readyState !== "complete") await next("load");
await pause(50);
{steps}
</script>"""
APPLICATION = """
history.pushState(null, "", "/café?tab=1");
history.replaceState(null, "", "/café?tab=2");
location.hash = "anchor";
history.pushState(null, "", "/Node.js");
history.back();
await next("popstate");
location.hash = "/settings";
await pause(50);
speculate({ prefetch: [{ urls: ["/fetched"] }], prerender: [{ urls: ["/never", "/shown"] }] });
while (document.cookie.split(";").length < 2) await pause(50);
location.href = "/shown";
"""
PRERENDERED = """
if (document.prerendering) {
  document.cookie = `${location.pathname.slice(1)}=prerendered`;
  await new Promise((done) => document.addEventListener("prerenderingchange", done));
  await note("activated");
  await pause(50);
  location.href = "/private";
  if ((await next("pageshow")).persisted) await note("restored");
}
"""
PRIVATE = "await note(`stored-${localStorage.length}`); history.back();"
PAGES = {
    "index": ("", "data-id data-keep-query=tab", APPLICATION),
    "fetched": ("", "data-id", ""),
    "never": ("", "data-id", PRERENDERED),
    "shown": ("", "", PRERENDERED),
    "private": ("navigator.globalPrivacyControl = true", "data-id", PRIVATE),
}
# Each with whether it has an id.
VIEWS = [
    ("/?utm_source=letter", True),
    ("/caf%C3%A9?tab=1", True),
    ("/Node.js", True),
    ("/caf%C3%A9?tab=2", True),
    ("/caf%C3%A9?tab=2#/settings", True),
    ("/shown", False),
    ("/private", False),
    ("/shown", False),
]
# An address, and what is reported of it.
PAGES_AS_SENT = {
    "/#/reset?token=SECRET": "/#/reset",
    "/#!/reset?token=SECRET&utm_source=letter": "/?utm_source=letter#!/reset",
    "/#/back#access_token=SECRET": "/#/back",
    "/#/id_token=SECRET&state=SECRET": "/#/",
    "/#access_token=SECRET": "/",
    "/#!page=q&a": "/#!page=q&a",
    "/a?email=SECRET&utm_medium=cpc&utm_term=SECRET": "/a?utm_medium=cpc",
    "/b?gclid=SECRET&msclkid=SECRET&wbraid=SECRET&gad_source=1": (
        "/b?gclid=&msclkid=&wbraid=&gad_source="
    ),
    "/c?pw=SECRET&p=a%20b+c&SECRET&id=7": "/c?p=a%20b+c&id=7",
    "/d?next=/e%3Futm_source=SECRET": "/d",
}


def test_the_service_shows_exactly_the_views(start, tmp_path):
    log, site = tmp_path / "stream-retention.log", tmp_path / "site"
    site.mkdir()
    for name, (before, settings, steps) in PAGES.items():
        text = PAGE.format(before=before, settings=settings, steps=steps)
        (site / f"{name}.html").write_text(text)
    pages = f"root {site}; types {{ text/html html; }} charset utf-8;"
    pages += "try_files $uri.html /index.html =404;"
    service = start("serve", "--file", log, "--reported-views", "--refit-interval", "200ms")
    with nginx.running(tmp_path, ["views", "file"], pages=pages) as server:
        assert get(f"{server.url}/crawled", {"User-Agent": BROWSER})[0] == 200
        with browser.left_alone(f"{server.url}/?utm_source=letter", tmp_path / "profile", BROWSER):
            wait_for(lambda: "restored" in log.read_text(), "the way back", 40)
            wait_for(lambda: log.read_text().count(f"{VIEW_PATH}?") >= len(VIEWS), "every report")
    lines = log.read_text().splitlines()
    requests = {each["uri"]: each for each in map(json.loads, lines)}
    assert {"/missing/activated", "/missing/stored-0"} < requests.keys()
    assert all("prefetch" in requests[page]["sec_purpose"] for page in ("/fetched", "/never"))

    views = [view_in(uri.partition("?")[2].encode()) for uri in requests if f"{VIEW_PATH}?" in uri]
    assert Counter((view.page.decode(), bool(view.visitor)) for view in views) == Counter(VIEWS)
    assert {view.referrer for view in views} == {b""}
    assert len({view.visitor for view in views} - {b""}) == 1
    snapshot = service.having_read(len(lines))
    items = ["/", "/café", "/Node.js", "/café#/settings", "/shown", "/private"]
    assert histograms(snapshot) == {item: {"1": 1} for item in items}
    assert snapshot["events"]["counted"] == len(VIEWS)

    # With logged views too, one that is both logged and reported has one visitor.
    both = {event[:2] for event in read(lines) if not isinstance(event, str)}
    assert sorted(item for _, item in both) == sorted([*items, "/crawled"])


def test_a_report_has_only_what_the_counting_needs(tmp_path):
    log, site = tmp_path / "stream-retention.log", tmp_path / "site"
    site.mkdir()
    text = PAGE.format(before="", settings='data-keep-query="p id"', steps="")
    (site / "index.html").write_text(text)
    pages = f"root {site}; types {{ text/html html; }} try_files /index.html =404;"
    with (
        nginx.running(tmp_path, ["views", "file"], pages=pages) as server,
        browser.chromium() as chromium,
    ):
        page = chromium.new_page()
        # The same server is another site under the other scheme.
        other_site = server.url.replace("http:", "https:")
        page.add_init_script(
            f"Object.defineProperty(document, 'referrer', {{value: '{other_site}/SECRET?SECRET'}})"
        )
        page.goto(f"{server.url}/first")
        for address in PAGES_AS_SENT:
            page.evaluate("(address) => history.pushState(null, '', address)", address)
        wait_for(lambda: log.read_text().count(f"{VIEW_PATH}?") > len(PAGES_AS_SENT), "reports")
    assert "SECRET" not in log.read_text()
    targets = [json.loads(line)["uri"] for line in log.read_text().splitlines()]
    views = [view_in(uri.partition("?")[2].encode()) for uri in targets if f"{VIEW_PATH}?" in uri]
    expected = [("/first", other_site), *((sent, "") for sent in PAGES_AS_SENT.values())]
    assert sorted((x.page.decode(), x.referrer.decode()) for x in views) == sorted(expected)


def test_it_is_small():
    assert (ROOT / "plugins/browser/views.js").stat().st_size < 2000
