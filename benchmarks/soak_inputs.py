"""What the soak's service reads: a topic of the real broker, or logs under the real logrotate."""

import os
import subprocess
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from random import Random
from typing import Any, ClassVar, NamedTuple
from zlib import crc32

from benchmarks.measuring import require

debian: Any = import_module("tests.support.debian")
made_up: Any = import_module("tests.support.events")


class Event(NamedTuple):
    visitor: str
    item: str
    time: int


class Topic:
    """Three partitions. Each visitor's clicks go to one of them."""

    weights: ClassVar = {"broker": 0.5}  # of the faults that only this input has
    is_cut_after_batches = False
    _PARTITIONS = 3

    def __init__(self, broker: Any) -> None:
        self._broker = broker
        self._name = broker.create_topic(self._PARTITIONS)
        self.flags = ["--kafka", broker.address, "--topic", self._name, "--group", self._name]

    def input_of(self, visitor: str) -> int:
        return crc32(visitor.encode()) % self._PARTITIONS

    def send(self, events: Sequence[Event]) -> None:
        producer = self._broker.producer()
        sent = []
        for event in events:
            key, value = made_up.record(*event)
            sent.append(
                producer.send(self._name, value, key, partition=self.input_of(event.visitor))
            )
        for each in sent:
            each.get(60)
        producer.close(10)

    def restart_broker(self) -> None:
        self._broker.stop()
        self._broker.start()


class RotatedLogs:
    """Two servers' logs. A pattern names all files of one, and only the live file of the other."""

    weights: ClassVar = {"rotation": 3, "rotation in a start": 5}
    is_cut_after_batches = True  # A file may end with any batch.

    def __init__(self, folder: Path, random: Random) -> None:
        self._folder = folder
        self._random = random
        self._logrotate = debian.program("logrotate", ["logrotate", "libpopt0"])
        # If it was unpacked and not installed, its library lies beside it.
        libraries = Path(self._logrotate).parents[1].glob("lib/*-linux-*")
        self._environment = os.environ | {"LD_LIBRARY_PATH": ":".join(map(str, libraries))}
        self._logs = [folder / "a.log", folder / "b.log"]
        for log in self._logs:
            log.touch()
        self.flags = ["--file", f"{self._logs[0]}*", "--file", str(self._logs[1])]

    def input_of(self, visitor: str) -> int:
        return crc32(visitor.encode()) % len(self._logs)

    def send(self, events: Sequence[Event]) -> None:
        for number, log in enumerate(self._logs):
            own = (event for event in events if self.input_of(event.visitor) == number)
            with log.open("ab") as file:
                file.write(b"".join(made_up.record(*event)[1] + b"\n" for event in own))

    def rotate(self) -> None:
        """Rotates both logs, each by renaming or by copying. One is compressed a turn later."""
        config = self._folder / "logrotate.conf"
        sections = []
        for log in self._logs:
            way = self._random.choice(["create", "copytruncate"])
            delay = "delaycompress" if log is self._logs[0] else "nodelaycompress"
            sections.append(f'"{log}" {{\nrotate 1000\ncompress\n{way}\n{delay}\n}}\n')
        config.write_text("".join(sections))
        config.chmod(0o644)
        state = self._folder / "logrotate.state"
        command = [self._logrotate, "--force", "--state", state, config]
        result = subprocess.run(command, capture_output=True, text=True, env=self._environment)
        require(result.returncode == 0, f"logrotate failed: {result.stderr}")
