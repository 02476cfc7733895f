import ast
from importlib.metadata import entry_points
from pathlib import Path

import ngbiot
import ngbiot_physics


def imports(package):
    for path in Path(package.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((node.module, alias.name) for alias in node.names)


def test_the_bundled_plugins_import_only_public_names():
    used = {
        (module, name)
        for module, name in imports(ngbiot_physics)
        if module.split(".")[0] == "ngbiot"
    }
    assert used <= {("ngbiot", name) for name in [None, *ngbiot.__all__]}


def test_each_bundled_plugin_has_an_entry_point():
    listed = {
        entry.name: entry.load()
        for entry in entry_points(group="ngbiot")
        if entry.dist.name == "ngbiot"
    }
    exported = {name: getattr(ngbiot_physics, name) for name in ngbiot_physics.__all__}
    del exported["InterfaceLaw"], exported["coupled_projection"], exported["reset_displacement"]
    assert listed == exported
