"""What the dashboards share around their panels: variables, links and annotations."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = 'job="$job"'
WINDOW = f'{JOB}, window="$window"'
# Grafana escapes some characters of a variable for a regular expression, even in a plain string.
ITEM = f'{WINDOW}, item="${{item:raw}}"'
# Only one window has signals, so their panels go by none.
ITEMS_SIGNALS = f'{JOB}, item="${{item:raw}}"'

_TAG = "stream-retention"
_VARIABLES = {
    "job": "label_values(stream_retention_build_info, job)",
    "window": f"label_values(stream_retention_window_coverage_ratio{{{JOB}}}, window)",
    "item": f"label_values(stream_retention_visitors{{{WINDOW}}}, item)",
}


def uid(name: str) -> str:
    return f"{_TAG}-{name}"


def _variable(name: str) -> dashboard.QueryVariable:
    variable = (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(_VARIABLES[name])
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .allow_custom_value(False)
    )
    # A double quote or a backslash would end the string in a query, or change it.
    return variable.regex(r'/^[^"\\]*$/') if name == "item" else variable


def frame(
    name: str, title: str, about: str, variables: list[str], since: str
) -> dashboard.Dashboard:
    others = (
        dashboard.DashboardLink("Retention")
        .type(models.DashboardLinkType.DASHBOARDS)
        .tags([_TAG])
        .include_vars(True)
        .keep_time(True)
    )
    board = (
        dashboard.Dashboard(title)
        .uid(uid(name))
        .description(about)
        .tags([_TAG])
        .time(f"now-{since}", "now")
        .refresh("1m")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
    )
    for each in variables:
        board.with_variable(_variable(each))
    return board


def annotation(name: str, expression: str, title: str, text: str) -> dashboard.AnnotationQuery:
    return (
        dashboard.AnnotationQuery()
        .name(name)
        .datasource(SOURCE)
        .enable(True)
        .icon_color("red")
        .expr(expression)
        .title_format(title)
        .text_format(text)
    )
