"""`serve --state-dir` through kills, damage and bad disks."""

import random
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from kafka import TopicPartition

from stream_retention.sources.kafka.positions import offsets_in
from stream_retention.state.folder import StateFolder
from tests.support.availability import unavailable
from tests.support.checkpoints import as_format_99
from tests.support.events import DAY, record, simulated_events
from tests.support.processes import COMMAND, histograms, run, wait_for
from tests.support.reference_sketch import expected_histograms

OFTEN = ["--checkpoint-interval", "50ms"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def saved_offsets(folder):
    offsets = offsets_in(StateFolder(folder).newest().positions)
    return {number: offset for (_, number), offset in offsets.items()}


def kill_while_writing(service, state):
    """Stops the process to look, so that the kill certainly lands inside a checkpoint."""

    def is_writing():
        with suppress(FileNotFoundError):  # An earlier kill may have left one.
            return (state / "unfinished").stat().st_mtime_ns > began
        return False

    began, deadline = time.time_ns(), time.monotonic() + 10
    while time.monotonic() < deadline:
        if is_writing():
            service.process.send_signal(signal.SIGSTOP)
            status = Path(f"/proc/{service.process.pid}/status")
            wait_for(lambda status=status: "(stopped)" in status.read_text(), "the stop")
            if is_writing():
                break
            service.process.send_signal(signal.SIGCONT)
    service.kill()
    return is_writing()


def test_twenty_kills_and_a_broker_restart_change_nothing(broker, serve, tmp_path):
    generator, state = random.Random(0), tmp_path / "state"
    events = simulated_events(0, days=21, items=20, visitors=800)
    arrivals = sorted(events, key=lambda event: event[2] + generator.uniform(0, 100))
    topic, share = broker.create_topic(4), len(events) // 20 + 1
    killed_while_writing, progress = 0, []
    for turn in range(20):
        broker.send(topic, (record(*event) for event in arrivals[turn * share :][:share]))
        service = serve(topic, "--state-dir", state, *OFTEN)
        service.wait(lambda service=service: "reading topic" in service.log, "the start")
        if turn == 10:
            broker.stop()
            broker.start()
            service.having_read(11 * share)
        if turn % 3 == 1 and turn != 10:
            killed_while_writing += kill_while_writing(service, state)
        else:
            time.sleep(generator.uniform(0, 1.2))
            service.kill()
        checkpoint = StateFolder(state).newest()
        progress.append(sum(saved_offsets(state).values()) if checkpoint else 0)
    assert killed_while_writing >= 3
    assert sum(saved % share != 0 for saved in progress) >= 3, "no kill fell inside a stretch"

    survivor, undisturbed = serve(topic, "--state-dir", state), serve(topic)
    snapshot = survivor.having_read(len(events))
    assert snapshot == undisturbed.having_read(len(events))
    assert histograms(snapshot) == expected_histograms(events, 7 * DAY)


@pytest.fixture(scope="module")
def events():
    return simulated_events(1, days=10)


@pytest.fixture
def saved(broker, serve, events, tmp_path):
    """A topic, and a state folder with a checkpoint for each half of it."""
    topic, state, half = broker.create_topic(), tmp_path / "state", len(events) // 2
    for start, end in ((0, half), (half, len(events))):
        broker.send(topic, (record(*event) for event in events[start:end]))
        service = serve(topic, "--state-dir", state)
        service.having_read(end)
        service.stop()
    return topic, state


def test_the_saved_positions_are_the_truth(broker, serve, events, saved):
    topic, state = saved
    with broker.admin() as admin:
        handle = TopicPartition(topic, 0)
        assert admin.list_group_offsets(topic)[topic][handle].offset == len(events)
        admin.delete_groups([topic])
        admin.delete_records({handle: len(events)})
    service = serve(
        topic, "--state-dir", state, "--window", "1d", "--window", "7d", "--lateness", "5m"
    )
    snapshot = service.having_read(len(events))
    assert histograms(snapshot) == expected_histograms(events, DAY)
    assert histograms(snapshot, 1) == expected_histograms(events, 7 * DAY)
    assert service.metric("source_gaps_total") == 0


def test_a_damaged_checkpoint_falls_back_loudly(serve, events, saved):
    topic, state = saved
    newest = max(state.iterdir())
    newest.write_bytes(newest.read_bytes()[:-100])
    service = serve(topic, "--state-dir", state)
    assert histograms(service.having_read(len(events))) == expected_histograms(events, 7 * DAY)
    assert f"ERROR {newest} is damaged" in service.log
    assert service.metric("checkpoints_damaged") == 1


def test_refusals_say_what_to_do_and_touch_nothing(broker, serve, saved):
    topic, state = saved

    def refusal(*flags, topic=topic):
        before = contents(state)
        source = ["--kafka", broker.address, "--topic", topic, "--listen", "127.0.0.1:0"]
        result = run("serve", *source, "--state-dir", state, *flags)
        assert (result.returncode, contents(state)) == (1, before)
        return result.stderr

    assert "--session-timeout was 20m and is now 30m. Set them back" in refusal(
        "--session-timeout", "30m"
    )
    assert f"--topic was {topic} and is now other" in refusal(topic="other")
    assert "--item-rule was not set and is now a=b" in refusal("--item-rule", "a=b")
    first = serve(topic, "--state-dir", state, "--checkpoint-interval", "1h").ready()
    assert "another process is using" in refusal()
    first.kill()
    as_format_99(max(state.iterdir()))
    assert "Run the newer release" in refusal()


@pytest.fixture
def small_disk(tmp_path):
    """A real 4 MiB file system, which only processes started through the given command can see."""
    folder = tmp_path / "disk"
    folder.mkdir()
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        unavailable("a private file system needs Linux's unshare and nsenter")
    script = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo mounted && exec cat'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-rm", "sh", "-c", script, folder], **pipes) as holder:
        if not holder.stdout.readline():
            unavailable("a private file system needs user namespaces, which are not allowed here")
        inside = ["nsenter", "-t", str(holder.pid), "-U", "-m", "--preserve-credentials"]
        yield folder, Path(f"/proc/{holder.pid}/root{folder}"), inside


@pytest.mark.parametrize("fault", ["No space left", "Read-only file system"])
def test_a_bad_disk_leaves_the_last_checkpoint_whole(broker, serve, events, small_disk, fault):
    folder, view, inside = small_disk
    topic, half = broker.create_topic(), len(events) // 2

    def start():
        return serve(topic, "--state-dir", folder / "state", *OFTEN, command=inside + COMMAND)

    def set_fault(is_on):
        if fault == "Read-only file system":
            command = [*inside, "mount", "-o", "remount,ro" if is_on else "remount,rw", folder]
            wait_for(lambda: subprocess.run(command).returncode == 0, "the remount", 10)
        elif is_on:
            (view / "filler").write_bytes(bytes(shutil.disk_usage(view).free - 8192))
        else:
            (view / "filler").unlink()

    def committed():
        with broker.admin() as admin:
            return sum(each.offset for each in admin.list_group_offsets(topic)[topic].values())

    broker.send(topic, (record(*event) for event in events[:half]))
    service = start()
    service.ready().wait(lambda: committed() == half, "a checkpoint")
    set_fault(True)
    before = contents(view / "state")
    broker.send(topic, (record(*event) for event in events[half:]))
    for is_restart in (False, True):
        if is_restart:
            service.process.terminate()
            assert service.process.wait(30) == 1 and "Traceback" not in service.log
            assert "the last checkpoint was not written" in service.log
            assert contents(view / "state") == before
            service = start()
        assert histograms(service.having_read(len(events))) == expected_histograms(events, 7 * DAY)
        service.wait_metric("checkpoint_failing", 1)
        assert service.metric("checkpoint_failures_total") >= 1
        assert fault in service.log
        assert service.status("/healthz") == 200
        assert saved_offsets(view / "state") == {0: committed()} == {0: half}
    set_fault(False)
    service.wait_metric("checkpoint_failing", 0)
    assert saved_offsets(view / "state") == {0: len(events)}
