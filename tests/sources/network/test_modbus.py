import pytest

from tests.servers import HOST, Certificates, Modbus
from tests.sources.network.helpers import expect_outage, labels, notes, nulls, reading, source


def modbus(device, registers, **options):
    return source("modbus", host=HOST, port=device.port, registers=registers, **{"interval": 0.01} | options)


def test_types_orders_and_scale():
    # 123456.0 is 47 F1 20 00 in IEEE 754, and 1.5 as a double is 3F F8 followed by zeros.
    holding = [
        0x47F1,
        0x2000,
        0x2000,
        0x47F1,
        0xF147,
        0x0020,
        0x0020,
        0xF147,
        0xFFFE,
        0xFFFD,
        0x3FF8,
        0,
        0,
        0,
    ]
    cases = {
        "abcd": ({"address": 0, "type": "float32"}, 123456),
        "cdab": ({"address": 2, "type": "float32", "word_order": "little"}, 123456),
        "badc": ({"address": 4, "type": "float32", "byte_order": "little"}, 123456),
        "dcba": ({"address": 6, "type": "float32", "word_order": "little", "byte_order": "little"}, 123456),
        "bare": ("8", 65534),
        "scaled": ({"address": 8, "type": "int16", "scale": 0.25, "offset": 10}, 9.5),
        "int32": ({"address": 8, "type": "int32"}, -65539),
        "bit": ({"address": 9, "bit": 1}, 0),
        "double": ({"address": 10, "type": "float64"}, 1.5),
        "input": ({"address": 1, "table": "input"}, 42),
        "coil": ({"address": 1, "table": "coil"}, 1),
        "discrete": ({"address": 0, "table": "discrete"}, 1),
    }
    with Modbus(holding, [0, 42], [False, True], [True]) as device:
        plugin = modbus(device, {name: register for name, (register, _) in cases.items()}, interval="1h")
        with reading(plugin, "*", labels=("coil",)) as read:
            assert {name: read.until(name, 1)[0] for name in cases} == {n: v for n, (_, v) in cases.items()}
    assert sorted(device.functions) == [1, 2, 3, 4]
    assert float(labels(read, "coil")[0]) == 1


def test_a_bad_address_spares_its_neighbour():
    with (
        Modbus([7]) as device,
        reading(modbus(device, {"good": 0, "bad": {"address": 1, "type": "int64"}}), "*") as read,
    ):
        assert read.until("good", 2)[:2] == [7, 7]
    assert nulls(read.values("bad"))[:2] == [None, None]
    assert notes(read).count("illegal address") == 1


def test_an_outage_and_the_return():
    with Modbus([7]) as device:
        with reading(modbus(device, {"flow": 0}), "flow") as read:
            read.until("flow", 1)
            device.stop()
            expect_outage(read, "Modbus device")
        device.start()
        with reading(modbus(device, {"flow": 0}), "flow") as read:
            assert read.until("flow", 1) == [7]


def test_a_monitor_may_shorten_a_wait_that_has_begun():
    asked = [None]
    with (
        Modbus() as device,
        reading(modbus(device, {"x": 0}, interval="1h"), "x", interval=lambda: asked[0]) as read,
    ):
        read.until("x", 1)
        asked[0] = 0.01
        assert read.until("x", 3)[:3] == [0, 0, 0]


def test_tls(tmp_path):
    files = Certificates(tmp_path)
    with Modbus([7], certificates=files) as device:
        with reading(modbus(device, {"flow": 0}, tls=vars(files)), "flow") as read:
            assert read.until("flow", 2)[:2] == [7, 7]
        with reading(modbus(device, {"flow": 0}, tls=True), "flow") as read:
            expect_outage(read, "certificate verify failed")


@pytest.mark.parametrize(
    "register",
    [
        {"address": 65535, "type": "int32"},
        {"address": 0, "bit": 16},
        {"address": 0, "table": "coil", "bit": 0},
    ],
)
def test_impossible_registers_are_refused(register):
    with pytest.raises(ValueError, match=r"bit|last register"):
        source("modbus", host=HOST, registers={"x": register})
