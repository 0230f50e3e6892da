"""A reload holds up only the sources that it changes, and one that fails changes nothing."""

import threading

import pytest

from spcflow.runtime.daemon import staging
from tests.runtime.daemon.mill import FLOW, OTHER, moment
from tests.runtime.plant import running
from tests.servers import wait_until


@pytest.fixture
def sources(mill):
    (mill.folder / "spare.csv").write_text("time,other\n")
    both = {"plant": mill.source, "spare": mill.source | {"path": "spare.csv"}}
    mill.write(
        sources=both, monitors={"flow": FLOW | {"source": "plant"}, "other": OTHER | {"source": "spare"}}
    )
    return both


def add_spare(mill, second, value):
    with (mill.folder / "spare.csv").open("a") as file:
        file.write(f"{moment(second)},{value}\n")


def test_another_source_raises_its_alarm_while_a_changed_one_is_built_once(mill, sources, monkeypatch):
    built, go_on, build = [], threading.Event(), staging.SourceLoop

    def slowly(name, *arguments):
        built.append(name)
        assert go_on.wait(30)
        return build(name, *arguments)

    with running(mill) as controls:
        add_spare(mill, 0, 0)
        mill.feed(150)
        mill.wait("other", lambda own: own["status"] == "in control")
        monkeypatch.setattr(staging, "SourceLoop", slowly)
        mill.write(sources=sources | {"plant": mill.source | {"decimal": "."}})
        controls.reload = True
        wait_until(lambda: built)
        add_spare(mill, 1, 50)
        mill.add(10)
        mill.wait_sent("raised")
        assert not mill.audit("reload")
        go_on.set()
        mill.feed(10)
    assert built == ["plant"] and mill.status()["monitors"]["flow"]["samples"] == 170


def test_a_source_whose_new_monitors_cannot_be_built_is_read_on_as_it_was(mill, sources, monkeypatch):
    with running(mill) as controls:
        mill.feed(150)
        monkeypatch.setattr(staging, "SourceLoop", lambda *_: 1 / 0)
        mill.write(sources=sources | {"plant": mill.source | {"decimal": "."}})
        controls.reload = True
        wait_until(lambda: mill.audit("reload failed"))
        mill.feed(10)
    own = mill.status()["monitors"]["flow"]
    assert (own["samples"], own["read"]) == (160, 160)
