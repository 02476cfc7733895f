"""Names for NGSolve's kinds of object, whose own stubs do not parse, and for users' data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

try:
    import ngsolve
except (ImportError, AttributeError) as error:
    from importlib import metadata

    if any(metadata.distributions(name="netgen")):
        raise ImportError(
            'The package "netgen" on PyPI is not the mesher, and overwrites its files. Run: pip '
            "uninstall netgen; pip install --force-reinstall netgen-mesher ngsolve"
        ) from error
    raise

if TYPE_CHECKING:
    from netgen import meshing, occ

Expression: TypeAlias = ngsolve.CoefficientFunction
# `dx` or `ds`, with its region and its rule.
Measure: TypeAlias = ngsolve.comp.DifferentialSymbol
# An expression times a measure, or a sum of such.
Integral: TypeAlias = ngsolve.comp.SumOfIntegrals
# One summand of an integral, with its `coef` and its measure, `symbol`.
Summand: TypeAlias = ngsolve.comp.Integral
Form: TypeAlias = "ngsolve.BilinearForm | ngsolve.LinearForm"
# `ngsolve.VOL` or `ngsolve.BND`.
Codimension: TypeAlias = ngsolve.comp.VorB
NetgenMesh: TypeAlias = "meshing.Mesh"
# A solid, a face or an edge of OpenCASCADE.
Shape: TypeAlias = "occ.TopoDS_Shape"

# Data as users give it: a number, a tuple, an expression, a `Coefficient`, or a dict by region.
Value: TypeAlias = Any
# An object of JSON.
Record: TypeAlias = dict[str, Any]
