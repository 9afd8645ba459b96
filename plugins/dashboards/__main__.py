import json
import sys
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from .health import health
from .item import item
from .overview import overview

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "grafana"
for make in (overview, item, health):
    content = json.loads(JSONEncoder().encode(make().build()))
    for number, panel in enumerate(content["panels"], 1):
        panel["id"] = number
    for control in (*content["links"], *content["annotations"]["list"]):
        del control["placement"]  # The SDK's default would hide it in a menu.
    text = json.dumps(content, indent=1, sort_keys=True)
    (folder / f"{make.__name__}.json").write_text(f"{text}\n")
