"""Where a request came from, and on what kind of device. Only these few names are ever kept."""

import json
import re
from collections.abc import Callable
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote_plus

from stream_retention.web import agents, paths

UNKNOWN = "unknown"
# A state holds their places. The last source stands for any campaign, whose name is kept apart.
SOURCES = (
    UNKNOWN,
    "direct",
    "search",
    "social",
    "AI assistant",
    "e-mail",
    "other site",
    "campaign",
)
DEVICES = (UNKNOWN, "desktop", "phone", "tablet")
_, DIRECT, _SEARCH, _SOCIAL, ASSISTANT, _EMAIL, OTHER_SITE, _ = SOURCES
LONGEST_CAMPAIGN = 80

# Snowplow's list, as referer-parser ships it, is from before these. Android names an app instead.
_NEWER = {
    ASSISTANT: (
        "chatgpt.com chat.openai.com claude.ai perplexity.ai gemini.google.com bard.google.com "
        "copilot.microsoft.com copilot.com chat.deepseek.com chat.mistral.ai grok.com meta.ai "
        "you.com poe.com phind.com kimi.com doubao.com chat.qwen.ai duck.ai notebooklm.google.com "
        "com.openai.chatgpt com.anthropic.claude ai.perplexity.app.android"
    ),
    _SEARCH: (
        "search.brave.com kagi.com startpage.com qwant.com ecosia.org mojeek.com ya.ru sogou.com "
        "com.google.android.googlequicksearchbox"
    ),
    _SOCIAL: (
        "x.com t.co bsky.app threads.net threads.com mastodon.social tiktok.com discord.com t.me "
        "web.telegram.org whatsapp.com snapchat.com instagram.com facebook.com lnkd.in youtu.be "
        "youtube.com news.ycombinator.com lobste.rs pinterest.com slack.com com.slack "
        "com.linkedin.android com.reddit.frontpage org.telegram.messenger com.twitter.android"
    ),
    _EMAIL: (
        "outlook.live.com outlook.office.com outlook.office365.com mail.proton.me fastmail.com "
        "app.hey.com com.google.android.gm com.microsoft.office.outlook"
    ),
    OTHER_SITE: "docs.google.com calendar.google.com play.google.com translate.google.com",
}
_MEDIA = {"search": _SEARCH, "social": _SOCIAL, "email": _EMAIL}
_WEBMAIL = ("mail.", "webmail.")
_CAMPAIGN = re.compile(r"(?:^|[?&])utm_source=([^&#]{0,400})")
_USUAL_DESKTOPS = tuple(
    f"Mozilla/5.0 ({system}" for system in ("Windows NT", "Macintosh; Intel", "X11")
)
_DESKTOPS = re.compile(r"Windows$|Mac OS|Chrome OS|.*(?:Linux|BSD)|Ubuntu|Debian|Fedora|Solaris")
_TABLET = re.compile(r"(?i)ipad|tablet(?! pc)|kindle|silk/")
_PHONE = re.compile(r"Mobi|Phone|iPod|MIDP|Opera Mini")
_DEVICE_NAMES = {
    "mobile": "phone",
    "smartphone": "phone",
    "laptop": "desktop",
    "computer": "desktop",
}


@cache
def _known_hosts() -> dict[str, str]:
    package = Path(getattr(find_spec("referer_parser"), "origin", ""))
    listed = json.loads((package.parent / "data/referers.json").read_bytes())
    hosts = {
        domain.removeprefix("www."): _MEDIA.get(medium, OTHER_SITE)
        for medium, sites in listed.items()
        for site in sites.values()
        for domain in site["domains"]
        if "/" not in domain
    }
    return hosts | {host: source for source, names in _NEWER.items() for host in names.split()}


def referring_host(referrer: str) -> str:
    """Empty for a path, which can only be the site's own."""
    return (paths.host_of(referrer.replace("android-app:", "http:", 1)) or "").removeprefix("www.")


@lru_cache(4096)
def source_of_host(host: str) -> str:
    parts = host.split(".")
    for start in range(len(parts) - 1):
        if source := _known_hosts().get(".".join(parts[start:])):
            return source
        if start == 0 and host.startswith(_WEBMAIL):
            return _EMAIL
    return OTHER_SITE if host else DIRECT


def campaign_named(value: str) -> str:
    """From a utm_source as it stands in a query."""
    name = "".join(filter(str.isprintable, unquote_plus(value[: 5 * LONGEST_CAMPAIGN])))
    name = name.strip()[:LONGEST_CAMPAIGN]
    # Some assistants add their own name to each link.
    return ASSISTANT if _known_hosts().get(name) == ASSISTANT else name


def campaign_of(query: str) -> str:
    return campaign_named(match[1]) if (match := _CAMPAIGN.search(query)) else ""


def source_of(referrer: str, query: str, own_host: str) -> str:
    """A campaign's name, or else one of `SOURCES`. A link within the site counts as direct."""
    host = referring_host(referrer[:2048])
    is_own = host == referring_host(own_host)
    return campaign_of(query) or (DIRECT if is_own else source_of_host(host))


def device_named(name: str) -> str:
    """From a tracker's own word for it, like "Mobile", "Apple iPhone" or "Windows"."""
    known = _DEVICE_NAMES.get(name.lower(), name.lower())
    if known in DEVICES:
        return known
    return "desktop" if _DESKTOPS.match(name) or name == "Mac" else device_of(name)


def device_of(agent: str) -> str:
    return _device_of(agents.with_plain_versions(agent, "1.0.0"))


@cache
def _system_parser() -> Callable[[str], Any]:
    """Lazy, because compiling all its patterns takes a fifth of a second."""
    from ua_parser import BasicResolver, Parser, load_lazy_builtins

    return Parser(BasicResolver(load_lazy_builtins())).parse_os


@lru_cache(4096)
def _device_of(agent: str) -> str:
    if _TABLET.search(agent):
        return "tablet"
    if _PHONE.search(agent):
        return "phone"
    if agent.startswith(_USUAL_DESKTOPS):
        return "desktop"
    family = system.family if (system := _system_parser()(agent)) else ""
    if family == "Android":  # Only a browser's agent leaves "Mobile" out to say so.
        return "tablet" if agent.startswith("Mozilla") else "phone"
    is_desktop = _DESKTOPS.match(family) or "(X11" in agent
    return "phone" if family == "iOS" else "desktop" if is_desktop else UNKNOWN
