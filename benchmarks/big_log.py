"""A seeded combined log: 5 million lines over 14 days, from 600,000 visitors on 20,000 items."""

from pathlib import Path

from benchmarks import traffic
from benchmarks.measuring import BIG_LOG
from stream_retention.simulator.rendering import log_time

_BROWSERS = [
    f"Mozilla/5.0 ({system}) AppleWebKit/537.36 (KHTML, like Gecko) "
    f"Chrome/{version}.0 Safari/537.36"
    for system in (
        "Windows NT 10.0; Win64; x64",
        "X11; Linux x86_64",
        "Macintosh",
        "Linux; Android 14",
    )
    for version in range(40, 140)
]
_AGENTS = [*_BROWSERS, *["Mozilla/5.0 (compatible; Googlebot/2.1)", "curl/8.5.0"] * 6]


def _write(path: Path) -> None:
    columns = traffic.draw()
    with path.open("w") as file:
        for start in range(0, len(columns.times), 100_000):
            rows = zip(
                *(column[start : start + 100_000].tolist() for column in columns), strict=True
            )
            file.writelines(_line(*row) for row in rows)


def _line(time: int, visitor: int, item: int, kind: int) -> str:
    """Of 100 lines, 8 are assets, 2 errors, 1 a POST, 3 from bots, and 10 have a query."""
    path = f"/static/app-{item % 50}.js" if kind < 8 else traffic.item_name(item)
    path += f"?utm_source={visitor % 997}" if kind >= 90 else ""
    method, status = "POST" if kind == 10 else "GET", 404 if kind in (8, 9) else 200
    address = f"100.{64 + (visitor >> 16)}.{visitor >> 8 & 255}.{visitor & 255}"
    return (
        f'{address} - - [{log_time(time)}] "{method} {path} HTTP/1.1" {status} {1000 + item} '
        f'"https://www.example.org/" "{_AGENTS[visitor % len(_AGENTS)]}"\n'
    )


if __name__ == "__main__" and not BIG_LOG.exists():
    BIG_LOG.parent.mkdir(parents=True, exist_ok=True)
    _write(BIG_LOG.with_suffix(".part"))
    BIG_LOG.with_suffix(".part").rename(BIG_LOG)
