"""What the middleware adds to a request, beside a labelled Counter and Histogram update.

Both figures are the difference to the same requests without the middleware. "In the request" is
the calling thread's CPU time. "In all" is the whole process's until every click is delivered, so
it includes the sending thread and librdkafka's. Each way runs in a process of its own.
"""

import asyncio
import multiprocessing
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram

from benchmarks.measuring import Targets, require

REQUESTS, ROUNDS, BURST = 20_000, 9, 2000
_AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{}.0.0.0"

Run = Callable[[list[Any]], None]


def traffic() -> list[dict[str, str]]:
    """Every visitor comes through a proxy and has no cookie, which is the most work."""
    generator = random.Random(0)
    return [
        {
            "REQUEST_METHOD": "GET",
            "PATH_INFO": f"/docs/page-{int(generator.paretovariate(0.7)) % 5000}",
            "REMOTE_ADDR": "10.0.0.3",
            "HTTP_HOST": "shop.example",
            "HTTP_ACCEPT": "text/html",
            "HTTP_ACCEPT_LANGUAGE": "en",
            "HTTP_USER_AGENT": _AGENT.format(generator.randrange(100, 300)),
            "HTTP_X_FORWARDED_FOR": ".".join(str(generator.randrange(11, 99)) for _ in range(4)),
        }
        for _ in range(REQUESTS)
    ]


def wsgi(settings: dict[str, Any]) -> tuple[list[Any], Run, Run]:
    def app(environ: Any, start_response: Any) -> list[bytes]:
        start_response("200 OK", [("Content-Type", "text/html")])
        return [b"page"]

    def runner(each: Any) -> Run:
        def run(requests: list[Any]) -> None:
            for environ in requests:
                each(environ, lambda status, headers: None)

        return run

    middleware = import_module("stream_retention_plugins.wsgi").RetentionMiddleware
    return traffic(), runner(app), runner(middleware(app, **settings))


def asgi(settings: dict[str, Any]) -> tuple[list[Any], Run, Run]:
    async def app(scope: Any, receive: Any, send: Any) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": b"page"})

    async def discard(message: Any) -> None:
        pass

    async def serve(each: Any, scopes: list[Any]) -> None:
        for scope in scopes:
            await each(scope, None, discard)

    def scope_of(environ: dict[str, str]) -> dict[str, Any]:
        headers = [
            (name[5:].lower().replace("_", "-").encode(), value.encode())
            for name, value in environ.items()
            if name.startswith("HTTP_")
        ]
        where = {"path": environ["PATH_INFO"], "client": (environ["REMOTE_ADDR"], 1)}
        return {"type": "http", "method": "GET", "headers": headers} | where

    wrapped = import_module("stream_retention_plugins.asgi").RetentionMiddleware(app, **settings)
    return (
        list(map(scope_of, traffic())),
        lambda scopes: asyncio.run(serve(app, scopes)),
        lambda scopes: asyncio.run(serve(wrapped, scopes)),
    )


def django(settings: dict[str, Any]) -> tuple[list[Any], Run, Run]:
    import_module("django.conf").settings.configure(STREAM_RETENTION=settings)
    response = import_module("django.http").HttpResponse("page")
    request_of = import_module("django.core.handlers.wsgi").WSGIRequest
    middleware = import_module("stream_retention_plugins.django").RetentionMiddleware

    def runner(each: Any) -> Run:
        def run(requests: list[Any]) -> None:
            for request in requests:
                each(request)

        return run

    requests = [request_of(environ | {"wsgi.input": sys.stdin}) for environ in traffic()]
    return requests, runner(lambda _: response), runner(middleware(lambda _: response))


def peer() -> Run:
    registry, labels = CollectorRegistry(), ["method", "route", "status"]
    counter = Counter("requests", "Requests.", labels, registry=registry)
    histogram = Histogram("seconds", "Durations.", labels, registry=registry)

    def run(requests: list[Any]) -> None:
        for _ in requests:
            counter.labels("GET", "/docs", "200").inc()
            histogram.labels("GET", "/docs", "200").observe(
                0.004
            )  # Its first bucket is its fastest.

    return run


def measure(framework: Any, settings: dict[str, Any], is_up: bool) -> tuple[float, ...]:
    """Medians over the rounds: the peer's µs, and the two ratios to it."""
    plugins = import_module("stream_retention_plugins")
    requests, bare, wrapped = framework(settings | {"secret": "benchmark", "cookie": "sid"})

    def seconds(run: Run) -> tuple[float, float]:
        began = time.thread_time(), time.process_time()
        for start in range(0, REQUESTS, BURST):
            run(requests[start : start + BURST])
            time.sleep(0.06 if run is wrapped else 0)  # The sending thread does its own work.
        ended = time.thread_time()
        require(not is_up or plugins.flush(30), "the clicks were not delivered")
        return ended - began[0], time.process_time() - began[1]

    rounds, update = [], peer()
    wrapped(requests[:1])
    plugins.flush(30 if is_up else 0)  # Connects.
    for _ in range(ROUNDS + 1):
        (reference, _), before, after = seconds(update), seconds(bare), seconds(wrapped)
        added = ((b - a) / reference for a, b in zip(before, after, strict=True))
        rounds.append((reference / REQUESTS * 1e6, *added))
    stats, total = plugins.stats(), (ROUNDS + 1) * REQUESTS + 1
    is_accounted = stats["sent"] == total if is_up else stats["dropped"] + stats["waiting"] == total
    require(is_accounted, f"not every request became a click: {stats}")
    return tuple(map(statistics.median, zip(*rounds[1:], strict=True)))


@contextmanager
def far_ends(folder: Path) -> Iterator[dict[str, dict[str, Any]]]:
    broker = import_module("tests.support.kafka_broker").Broker(folder)
    path = folder / "clicks.sock"
    processes = import_module("tests.support.processes")
    service = processes.Service(["serve", "--socket", path], folder / "service.log")
    closed = processes.free_port()
    try:
        service.ready()
        yield {
            "socket": {"socket": path},
            "Kafka": {"kafka": broker.address, "topic": broker.create_topic(6)},
            "socket down": {"socket": folder / "nobody.sock"},
            "Kafka down": {"kafka": f"127.0.0.1:{closed}", "topic": "clicks"},
        }
    finally:
        for process in (service.process, broker.process):
            process.kill()
            process.wait()


def main() -> None:
    targets, spawn = Targets(), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, far_ends(Path(folder)) as settings:
        for framework in (wsgi, asgi, django):
            for name, each in settings.items():
                with ProcessPoolExecutor(1, spawn) as pool:
                    job = pool.submit(measure, framework, each, "down" not in name)
                    micros, in_request, in_all = job.result()
                targets.check(
                    f"{framework.__name__}, {name}: {in_request:.2f} times the peer's "
                    f"{micros:.1f} µs in the request, {in_all:.2f} times in all",
                    "both at most 3",
                    max(in_request, in_all) <= 3,
                )
    targets.finish()


if __name__ == "__main__":
    main()
