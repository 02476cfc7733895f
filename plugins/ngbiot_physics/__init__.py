"""The plugins that come with ngbiot: equations, interface laws and boundary conditions."""

from ngbiot_physics.biot import Biot
from ngbiot_physics.conditions import Fixed, Inflow, Traction
from ngbiot_physics.gravity import Gravity
from ngbiot_physics.interface_law import InterfaceLaw
from ngbiot_physics.normal_flux import NormalFlux
from ngbiot_physics.point_source import PointSource
from ngbiot_physics.projection import coupled_projection
from ngbiot_physics.saffman import BeaversJosephSaffman
from ngbiot_physics.stokes import Stokes

__all__ = [
    "BeaversJosephSaffman",
    "Biot",
    "Fixed",
    "Gravity",
    "Inflow",
    "InterfaceLaw",
    "NormalFlux",
    "PointSource",
    "Stokes",
    "Traction",
    "coupled_projection",
]
