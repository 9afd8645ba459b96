"""The same small site in each framework. The middleware's settings come from the environment."""

import json
import os


def settings():
    return json.loads(os.environ["SITE_SETTINGS"])
