"""Installed away from the checkout, with this environment's dependencies, spcflow runs the main job."""

import json
import os
import shutil
import site
import subprocess
import sys

import pytest

from tests.support import ROOT, program

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **options):
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def from_wheel(folder):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    return next(folder.glob("spcflow-*.whl"))


def from_git(folder):
    git, clone = program("git"), folder / "clone"
    shutil.copytree(ROOT / "spcflow", clone / "spcflow")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(git, "-c", "user.name=test", "-c", "user.email=test@example.com", *command, cwd=clone)
    return f"git+{clone.as_uri()}"


@pytest.mark.parametrize("package", [from_wheel, from_git])
def test_an_installed_copy_runs_the_demo_and_reports_on_it(package, tmp_path):
    target = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", target, package(tmp_path))
    spec = shutil.copy(ROOT / "configs/demo.yaml", tmp_path)
    # -S keeps the editable install of the checkout off the path.
    command = [sys.executable, "-S", target / "bin/spcflow"]
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    assert json.loads(run(*command, "run", spec, "--json", **options))["monitors"]["pressure"]["alarms"] == 1
    run(*command, "report", spec, "-o", "report.html", **options)
    assert "ordinary" in (tmp_path / "report.html").read_text()
