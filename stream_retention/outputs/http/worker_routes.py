"""The HTTP routes of a group's processes that serve no fits."""

from collections.abc import Iterable, Iterator
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stream_retention.cluster.roles.worker import Worker
from stream_retention.outputs.http.manual import is_of_the_manual, manual_page
from stream_retention.outputs.metrics.families import counter, gauge, labelled_gauge
from stream_retention.outputs.reports.controls import escaped_lines


class WorkerRoutes(Collector):
    """The WSGI application of a member or a repartition step, and its metrics."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        registry = CollectorRegistry(auto_describe=True)
        registry.register(self)
        ProcessCollector(registry=registry)
        self._metrics = make_wsgi_app(registry)

    def collect(self) -> Iterator[Metric]:
        """Named apart from the merged metrics, so that no rule or panel sees a part for a whole."""
        status = self._worker.status
        yield gauge("worker_ready", "Whether it has caught up with its share", status.is_ready)
        yield counter("worker_events", "Events that this process has read", status.events)
        yield gauge("worker_memory_bytes", "Memory charged to its partitions", status.memory_bytes)
        states = (([state], count) for state, count in status.partitions.items())
        yield labelled_gauge("worker_partitions", "Its partitions by state", ["state"], states)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        if path == "/metrics":
            metrics: Iterable[bytes] = self._metrics(environ, start_response)
            return metrics
        if is_of_the_manual(path):
            return manual_page(environ, start_response)
        status, text = "404 Not Found", "the page and the fits are served by --role merge"
        if path in ("/healthz", "/readyz"):
            problem = self._worker.problem()
            if path == "/readyz" and not self._worker.status.is_ready:
                problem = problem or "not ready: joining, restoring or catching up"
            status, text = ("503 Service Unavailable", problem) if problem else ("200 OK", "ok")
        start_response(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{escaped_lines(text)}\n".encode()]
