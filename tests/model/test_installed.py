"""Plugins that installed distributions offer, and the command that lists them."""

import pytest

import ngbiot_physics
from ngbiot import SetupError, Simulation
from ngbiot.cli import main
from ngbiot.model.installed import installed
from ngbiot_physics import Fixed, NormalFlux, NoSlip, Traction
from physics.models import held, layers, make_bed, make_fluid

MODULES = {
    "extra_good": 'class Sticky:\n    """Holds on.\n\n    More."""\n    role = "tangential"\n',
    "extra_broken": "raise RuntimeError('no\\nlicence')",
    "extra_exits": "raise SystemExit(3)",
}
ENTRY_POINTS = """[ngbiot]
Sticky = extra_good:Sticky
Missing = extra_good:Missing
Broken = extra_broken:Broken
Exits = extra_exits:Exits
"""


@pytest.fixture
def extra(tmp_path, monkeypatch):
    """A distribution with one plugin that loads and three that do not."""
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    record = tmp_path / "extra-1.2.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.2\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)


def test_every_bundled_plugin_has_an_entry_point_and_a_summary():
    own = {each.name: each for each in installed() if each.distribution.startswith("ngbiot ")}
    helpers = {"InterfaceLaw", "coupled_projection", "reset_displacement"}
    assert set(own) == set(ngbiot_physics.__all__) - helpers
    for name, each in own.items():
        assert each.plugin is getattr(ngbiot_physics, name)
        assert each.summary.endswith(".")


def test_the_command_lists_each_plugin_under_its_distribution(extra, capsys):
    assert main(["plugins"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0].startswith("extra 1.2 ")
    assert lines[1] == "Broken FAILS TO LOAD (extra_broken:Broken): RuntimeError: no licence"
    assert lines[2] == "Exits FAILS TO LOAD (extra_exits:Exits): SystemExit: 3"
    assert lines[3].startswith("Missing FAILS TO LOAD (extra_good:Missing): AttributeError")
    assert lines[4] == "Sticky Holds on."
    assert lines[5].endswith("(import from ngbiot_physics)")
    assert "NoSlip The fluid has the tangential velocity of the solid." in lines


def test_a_broken_plugin_breaks_no_run_and_a_good_one_is_offered(extra):
    fluid, bed = make_fluid(), make_bed()
    plugins = [fluid, bed, NormalFlux(fluid, bed), Traction(fluid, "top", pressure=2), *held(bed)]
    plugins += [Fixed(fluid.velocity, "fluid_sides")]
    with pytest.raises(SetupError, match=r"no tangential law.*Sticky.*NoSlip"):
        Simulation(layers(), plugins)
    state = Simulation(layers(), [*plugins, NoSlip(fluid, bed)]).steady()
    assert state.probe(bed.pressure, (0.5, -0.5)) == pytest.approx(2)
