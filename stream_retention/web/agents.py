"""What a user agent says: whether it is a robot, and which browser it is, whatever the version."""

import re
from functools import lru_cache

from stream_retention.web.robot_lists import crawler_detect, crawler_user_agents

LONGEST_AGENT = 1024  # Searching further would let one record cost a second.

# A model's name can be anything, such as CUBOT or Spider. So can an app's details of the device.
_DEVICE = re.compile(
    r"(?<=\()(?:[^();]*+; ?){0,3}(?:Android|Andr0id|Adr|HarmonyOS|OpenHarmony)\b"
    r"(?:(?!compatible|https?:)[^()]|\([^()]*+\))*+(?=\))"
    r"|\[FB[^\]]*+|(?<= Android \()[^)]*+|(?i:cubot)"
)
# A phone's first brackets, in which a crawler may give its name. Android's have a model too.
_PLATFORM = re.compile(r"\(((?:[^()]|\([^()]*+\))*+)\)")
_MODEL = re.compile(
    r"\b(?:Android|Andr0id|Adr|HarmonyOS|OpenHarmony)\b[^;]*+;"
    r"(?: ?(?:U|HarmonyOS|[a-z]{2}(?:[-_]\w++)*+);)*+[^;]*+"
)
_PRODUCT = re.compile(r"(?<![^\s;(])[^\s;(/]++/0")  # A model has no version behind a slash.
_SAYS_SO = re.compile(
    r"bot(?![a-z])|bots\b|crawl|spider|scrap(?:er|ing|y)|slurp|archiver|headless|phantomjs"
    r"|lighthouse|page ?speed|synthetic|uptime|pingdom|health.?check|monitoring|validator|fetcher"
    r"|checker|prerender|ptst/|gtmetrix|dareboost|akregator|externalhit|google-[a-z]|-google\b"
    r"|(?:web|link|url|page|uri|bing|skype)[ _-]?preview|https?://|www\.|[a-z]@[a-z-]+\.[a-z]"
    r"|compatible[;,] *+(?!msie|konqueror|windows|linux|u;|\))"
)
# Phones' browsers, in-app ones included, and desktop apps that are built on a browser.
_APP = re.compile(
    r".*Mozilla/0 ?\(.*(?:iPhone|iPad|iPod|Android|Harmony|Mobile|Electron/)|Dalvik/"
    r"|AndroidDownload|.*(?:MIDP|UCBrowser|WAP Browser|Opera Mini)|(?:Lynx|w3m|E?Links)\b"
)
_BROWSER = re.compile(r".*(?:Mozilla|Opera)/0.*(?:Gecko|WebKit|MSIE|Presto|Trident)")
# In an agent that does not even look like a browser's.
_TOOL = re.compile(
    r"feed|rss|atom\b|news(?:boat|beuter|blur|wire|ify)|re[ae]der|readkit|pubsub|aggregat|subscriber"
    r"|probe|monitor|health|check|scan|fetch|preview|unfurl|cardyb|embed|extract|analy[sz]er|index"
    r"|exporter|http|requests|urllib|python|\bjava\b|perl|\bphp\b|ruby|curl|wget|undici|\blib[a-z]"
    r"|\bbot|^(?:node|deno|bun|got|ky|envoy|prometheus|telegraf|varnish)\b"
    r"|^mozilla/0 \(compatible;?\)$"
)
# Text browsers, feature phones, and native apps by the HTTP client of their system.
_WITHOUT_ASSETS = re.compile(r"(?:Lynx|w3m|E?Links|Dalvik)\b|.*(?:MIDP|WAP Browser|CFNetwork)")
_CDN = re.compile(r"(?i)amazon cloudfront|cloudfront|cloudflare|fastly|azure ?(?:cdn|front ?door)")
_VERSION = re.compile(
    r"\b(?:Build|Mobile)/[^;) ]*+|(?<=[^/]/)v?\d[^\s;),\]]*+"
    r"|(?<![^\s;(:,])v?\d[\d._/]*+(?:[ab]\d++)?(?!\w)"
)
# Each with the first version that sends Sec-Fetch-Dest. Every browser on iOS is Safari inside.
_FETCH_METADATA = (
    (re.compile(r"(?:iPhone|CPU) OS (\d{1,4})"), 17),
    (re.compile(r"Chrome/(\d{1,4})"), 80),
    (re.compile(r"Firefox/(\d{1,4})"), 90),
    (re.compile(r"Version/(\d{1,4})\S* Safari"), 17),
)


def with_plain_versions(agent: str, version: str = "0") -> str:
    return _VERSION.sub(version, agent[:LONGEST_AGENT])


def is_robot(agent: str) -> bool:
    return _is_robot(with_plain_versions(agent))


@lru_cache(4096)  # Most agents differ only in their versions.
def _is_robot(agent: str) -> bool:
    """The lists also name apps whose previewers are robots, so they do not judge an app."""
    software = _DEVICE.sub("", agent)
    if _SAYS_SO.search(software.lower()):
        return True
    if _APP.match(agent):
        return _has_crawler_beside_model(agent)
    if names_only_a_cdn(agent):
        return False
    if not _BROWSER.match(agent) and _TOOL.search(software.lower()):
        return True
    return crawler_user_agents().holds(software) or crawler_detect().holds(software)


def _has_crawler_beside_model(agent: str) -> bool:
    platform = _PLATFORM.search(agent)
    if not platform:
        return False
    products = " ".join(_PRODUCT.findall(platform[1]))
    beside_model = _MODEL.sub("", platform[1])
    return names_a_crawler(products) or crawler_user_agents().holds(beside_model)


def names_a_crawler(text: str) -> bool:
    """Stricter than `is_robot`, for text that need not be an agent: "https" names no crawler."""
    text = text[:LONGEST_AGENT]
    return bool(_SAYS_SO.search(text.lower())) or crawler_user_agents().holds(text)


def is_legacy_robot(agent: str) -> bool:
    return crawler_user_agents().holds(agent[:LONGEST_AGENT])


def loads_no_assets(agent: str) -> bool:
    return bool(_WITHOUT_ASSETS.match(agent, 0, LONGEST_AGENT))


def names_only_a_cdn(agent: str) -> bool:
    return bool(_CDN.fullmatch(agent))


def without_versions(agent: str) -> str:
    """What an update of the browser or the system leaves as it is. A device's model stays."""
    return _VERSION.sub("", agent[:LONGEST_AGENT]).replace(" ", "")


def sends_fetch_metadata(agent: str) -> bool:
    """Whether the browser that it names would send Sec-Fetch-Dest over HTTPS."""
    for pattern, first in _FETCH_METADATA:
        if version := pattern.search(agent, 0, LONGEST_AGENT):
            return int(version[1]) >= first
    return False
