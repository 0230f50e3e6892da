"""The tutorial, followed as a reader would: its specs are saved, and its commands print what it shows."""

import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from tests.support import ROOT, free_port, spcflow

PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
PATIENCE = 120


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def expect(shown, read, patience=0):
    """The lines that the page shows are among those that `read` gives, in order."""
    wanted, deadline = [line for line in lines(shown) if line != "..."], time.monotonic() + patience
    while True:
        printed = iter(lines(output := read()))
        if not (absent := [line for line in wanted if line not in printed]):
            return
        assert time.monotonic() < deadline, f"{absent[0]!r} is not in:\n{output}"
        time.sleep(0.2)


def run(command):
    program, *words = shlex.split(command)
    if program != "spcflow":
        return subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    result = spcflow(*words)
    assert result.exit_code == 0, result.output
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")
    return result.output


@contextmanager
def daemon(command, shown):
    port, log = free_port(), Path("daemon.log")
    words = shlex.split(command.replace("8080", str(port)))
    with log.open("w") as file:
        process = subprocess.Popen([sys.executable, "-m", *words], stdout=file, stderr=file)
    try:
        expect(shown, log.read_text, PATIENCE)
        yield
        served = httpx.get(f"http://127.0.0.1:{port}/api/alarms", trust_env=False, timeout=PATIENCE).json()
        assert [alarm["cause"] for alarm in served["alarms"]] == ["Raw material"] * 2
    finally:
        process.terminate()
        process.wait(PATIENCE)
    assert process.returncode == 0


def test_the_tutorial_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "configs/tutorial.csv", "reactor.csv")
    with ExitStack() as running:
        for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.S | re.M):
            if kind == "yaml":
                Path(block.split()[1]).write_text(block, encoding="utf-8")
                continue
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                if "--http" in command:
                    running.enter_context(daemon(command, shown))
                else:
                    # The status lags the daemon a little.
                    expect(shown, lambda command=command: run(command), PATIENCE * ("status" in command))
    for picture in ("textbook.png", "chart.png"):
        assert Path(picture).read_bytes().startswith(b"\x89PNG")
    assert len(Path("alarms.jsonl").read_text().splitlines()) == 3
