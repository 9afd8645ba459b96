"""`check` and `export`, the advice of `analyze`, and formats from other packages."""

import re
import shlex

import pytest

from tests.support.events import AGENT, T0, log_line
from tests.support.processes import analyze, histograms, run


def check(lines, *flags, **options):
    return run("check", "-", *flags, stdin="\n".join(lines).encode(), **options)


def test_it_shows_the_format_the_events_and_the_drops():
    lines = [log_line(), log_line("/a.css"), log_line("/[bold]\\x1b[31m"), "\x1b]0;junk\x07"]
    result = check(lines + [log_line()] * 50, "--lines", 20)
    assert result.returncode == 0
    text = " ".join(result.stdout.split())
    assert "Format: combined (19) Read 20 events and counted 18." in text
    assert f"2026-03-03 10:00:00 /docs 192.0.2.8 + {AGENT}" in text
    assert f"Left out as static: 1 images, scripts and styles, like {lines[1]}" in text
    assert "/[bold]%1B[31m" in text and "\x1b" not in text
    assert text.endswith("Nothing needs changing.")


def test_it_writes_utf8_in_any_locale():
    result = check([log_line("/café")], env={"LC_ALL": "C", "PYTHONUTF8": "0"})
    assert result.returncode == 0
    assert "/café" in result.stdout


@pytest.mark.parametrize(
    ("lines", "flags", "code", "advice"),
    [
        ([f"{T0}|192.0.2.8|GET /docs|{AGENT}"], [], 1, "into --log-format"),
        ([f'{{"uid": 1, "path": "/", "ts": {T0}}}'], [], 1, "with --visitor-field"),
        ([log_line()], ["--visitor-field", "uid"], 0, "have no 'uid'"),
        ([log_line(client="203.0.113.1") + ' "192.0.2.8"'], [], 0, "add --trusted-proxy"),
        ([log_line()], ["--include-host", "shop.example"], 0, "name no host"),
        (["visitor,item,time", "a,/docs,2999-01-01 10:00"], [], 1, "set --timezone"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_says_what_to_change(lines, flags, code, advice):
    result = check(lines, *flags)
    assert result.returncode == code
    assert advice in result.stdout.partition("What to change:")[2]


def test_the_suggested_rule_folds_the_items_and_a_fast_browser_is_a_robot(tmp_path):
    lines = [log_line(f"/order/{n}/a+b", client=f"h{n}.example") for n in range(2000)]
    lines += [
        log_line(f"/page-{n}", time=f"03/Mar/2026:10:00:{n // 7:02} +0000") for n in range(400)
    ]
    (log := tmp_path / "access.log").write_text("\n".join(lines))
    hint = re.search(r"--item-rule .*", run("analyze", log).stderr)[0]
    report = analyze(log, *shlex.split(hint))
    assert histograms(report) == {"/order/:id/a+b": {"1": 2000}}
    assert report["events"]["dropped"] == {"bot": 400}
    shown = run("check", log).stdout
    assert hint in shown and "Left out as bot: 400" in shown
    assert analyze(log, "--robot-rate", 0)["events"]["dropped"] == {}


def test_another_package_adds_a_format(tmp_path):
    (tmp_path / "arrows.py").write_text(
        "def parse(line):\n"
        "    if '->' in line:\n"
        "        time, visitor, item = line.split('->')\n"
        "        return {'time': time, 'visitor': visitor, 'item': item}\n"
    )
    (info := tmp_path / "arrows-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: arrows\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[stream_retention.formats]\narrows = arrows:parse\nbroken = nowhere:parse\n"
    )
    lines, env = [f"{T0}->v->/docs", "secret->", log_line()], {"PYTHONPATH": str(tmp_path)}
    result = check(lines, env=env)
    assert "Format: arrows (1), combined (1)\nRead 3 events and counted 2." in result.stdout
    assert "'broken' cannot be loaded" in result.stderr
    assert "failed on a record" in result.stderr and "secret" not in result.stderr
    assert "Format: arrows (1)\n" in check(lines, "--format", "arrows", env=env).stdout


@pytest.mark.parametrize(
    "flags",
    [
        ("--trusted-proxy", "10.0.0/8"),
        ("--exclude-path", "("),
        ("--include-host", "https://shop.example"),
        ("--field", "colour=x"),
        ("--log-format", "$remote_addr"),
    ],
    ids=lambda flags: flags[0],
)
def test_a_wrong_rule_is_a_usage_error(flags):
    result = check([], *flags)
    assert result.returncode == 2 and flags[0] in result.stderr


def test_export_keeps_a_file_that_was_changed(tmp_path):
    assert run("export", tmp_path).returncode == run("export", tmp_path).returncode == 0
    (changed := tmp_path / "nginx/cookie.conf").write_text("mine")
    assert "add --force" in run("export", tmp_path).stderr and changed.read_text() == "mine"
    assert run("export", tmp_path, "--force").returncode == 0 and "userid on" in changed.read_text()
