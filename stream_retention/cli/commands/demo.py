"""`demo`: a simulated site, served like a real one."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import option, with_options
from stream_retention.cli.options.incidents import Incidents, incident_options
from stream_retention.cli.options.serving import Serving, serving_options
from stream_retention.cli.running import run_service
from stream_retention.core import defaults
from stream_retention.core.units import DAY, MINUTE, WEEK, now, parse_duration, parse_size
from stream_retention.sketch.settings import Settings

if TYPE_CHECKING:
    from stream_retention.app.service import Service

_ITEMS, _VISITORS, _SKEW = 30, 12_000, 0.9
_HISTORY, _LONGEST_HISTORY = 8 * WEEK, 26 * WEEK
# Unless others are asked for: one real alert, and beside it a fall that is none.
_STAGED = (("phones_leave", "/docs"), ("fading", "/articles/30"))


@with_options(serving=serving_options, incidents=incident_options)
def demo(
    serving: Serving,
    incidents: Incidents,
    seed: Annotated[int, option("N", "Another number gives another site.", min=0)] = 0,
    config: Config = None,
) -> None:
    """Simulate a site with weeks of history and live traffic, and serve it. Needs no broker."""

    def start() -> "Service":
        import numpy as np

        from stream_retention.app.service import Service, Timing
        from stream_retention.compiled.hashing import HashKey
        from stream_retention.engine.sketch import Sketch
        from stream_retention.simulator.incidents import StagedEvent, Staging, with_outliers
        from stream_retention.simulator.origins import CAMPAIGNS, values_of, with_churn
        from stream_retention.simulator.site import make_site
        from stream_retention.simulator.traffic import Change, traffic
        from stream_retention.sources.simulated import SimulatedSource

        settings = Settings(
            serving.windows,
            parse_duration(defaults.SESSION_TIMEOUT),
            parse_duration(defaults.LATENESS),
            defaults.MIN_VISITS,
            max_memory=parse_size(defaults.MAX_MEMORY),
        )
        sketch = Sketch(settings, HashKey.random())
        random = np.random.default_rng(seed)
        site = make_site(random, _ITEMS, _VISITORS, skew=_SKEW, are_alike=True)
        history = min(max(_HISTORY, 2 * max(serving.windows) + DAY), _LONGEST_HISTORY)
        names = [item.name for item in site]
        staged = incidents.at(names, now()) or [
            StagedEvent(kind, names.index(name), now() - incidents.age) for kind, name in _STAGED
        ]
        site = with_outliers(site, staged)
        changes: list[Change] = [Staging(site, staged, random), with_churn]
        clicks = traffic(site, random, now() - history, None, changes)
        values = partial(values_of, first_campaign=len(names))
        source = SimulatedSource(clicks, names + CAMPAIGNS, sketch.key, values)
        return Service(sketch, source, Timing(serving.refit_interval, DAY, MINUTE))

    run_service(serving, start)
