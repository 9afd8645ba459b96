"""What a period may know of those before it: their levels, and what they taught the forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.model.fitting import Figures
from stream_retention.results.forecast import Counted, Forecaster
from stream_retention.signals.usual import PERIODS, Levels
from stream_retention.sketch.store.window import PREVIOUS, RETURNED, VISITORS
from stream_retention.sketch.views.readings import WindowReading

_SOUND_COVERAGE = 0.6  # of the last period's. A site that closes at night never has all.
_FIELDS = ("forecast_return", "forecast_low", "forecast_high", "forecast_basis")


@dataclass(frozen=True)
class Hindsight:
    """The state of knowledge at the end of a period."""

    end: int = LONG_AGO  # of the last whole period
    coverage: float = 0.0
    levels: tuple[Levels, ...] = ()
    forecasters: dict[str, Forecaster] = field(default_factory=dict)

    def forecasts(
        self, window: WindowReading, families: Mapping[str, Ints], figures: Figures, learns: bool
    ) -> tuple[Figures, "Hindsight"]:
        """The rows of a family borrow from each other.

        With `learns`, the window is the next period, and the hindsight after it comes back.
        """
        is_whole = window.is_complete and window.coverage >= _SOUND_COVERAGE * self.coverage
        is_next = 20 * abs(window.end - window.length - self.end) < window.length
        has_return = is_whole and (is_next if learns else window.has_previous)
        columns, forecasters = np.full((len(_FIELDS), len(window.names)), np.nan), {}
        for family, rows in families.items():
            if not len(rows):
                continue
            forecaster = self.forecasters.get(family, Forecaster())
            counted = _counted(window, figures, rows)
            if learns and is_whole:
                forecast, forecasters[family] = forecaster.after(counted, has_return)
            else:
                forecast = forecaster.forecast(counted, has_return, window.is_complete)
            columns[:, rows] = *forecast[:3], forecast.is_learned + 0 * forecast.share
        after = replace(self, coverage=window.coverage if window.is_complete else self.coverage)
        if learns and is_whole:
            levels = (*self.levels, Levels.of(window))[-PERIODS:]
            after = Hindsight(window.end, window.coverage, levels, forecasters)
        return dict(zip(_FIELDS, columns, strict=True)), after


def _counted(window: WindowReading, figures: Figures, rows: Ints) -> Counted:
    names = list(map(window.names.__getitem__, rows.tolist()))
    folders: dict[str, int] = {}
    groups = [folders.setdefault(x[: x.find("/", 1) + 1], len(folders)) for x in names]
    totals = window.counted.totals[rows].astype(float)
    return Counted(
        names,
        np.array(groups),
        figures["visitors"][rows],
        totals[:, VISITORS],
        figures["repeat_visitors"][rows],
        figures["expected_return"][rows],
        totals[:, PREVIOUS],
        totals[:, RETURNED],
    )
