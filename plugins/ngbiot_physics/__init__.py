"""The plugins that come with ngbiot: equations, interface laws and boundary conditions."""

from ngbiot_physics.beavers_joseph import BeaversJoseph
from ngbiot_physics.biot import Biot
from ngbiot_physics.conditions import Fixed, Inflow, Traction
from ngbiot_physics.convection import Convection
from ngbiot_physics.darcy import Darcy
from ngbiot_physics.elastic_support import ElasticSupport
from ngbiot_physics.grad_div import GradDiv
from ngbiot_physics.gravity import Gravity
from ngbiot_physics.impermeable import Impermeable
from ngbiot_physics.interface_law import InterfaceLaw
from ngbiot_physics.membrane import Membrane
from ngbiot_physics.no_slip import NoSlip
from ngbiot_physics.normal_flux import NormalFlux
from ngbiot_physics.point_source import PointSource
from ngbiot_physics.pressure_stabilisation import PressureStabilisation
from ngbiot_physics.projection import coupled_projection
from ngbiot_physics.saffman import BeaversJosephSaffman
from ngbiot_physics.solid_inertia import SolidInertia
from ngbiot_physics.stokes import Stokes
from ngbiot_physics.strain_permeability import StrainDependentPermeability
from ngbiot_physics.windkessel import Windkessel

__all__ = [
    "BeaversJoseph",
    "BeaversJosephSaffman",
    "Biot",
    "Convection",
    "Darcy",
    "ElasticSupport",
    "Fixed",
    "GradDiv",
    "Gravity",
    "Impermeable",
    "Inflow",
    "InterfaceLaw",
    "Membrane",
    "NoSlip",
    "NormalFlux",
    "PointSource",
    "PressureStabilisation",
    "SolidInertia",
    "Stokes",
    "StrainDependentPermeability",
    "Traction",
    "Windkessel",
    "coupled_projection",
]
