"""The plugins that come with ngbiot: equations, interface laws and boundary conditions."""

from ngbiot_physics.boundaries.conditions import Fixed, Inflow, Traction
from ngbiot_physics.boundaries.flow_rate import FlowRate
from ngbiot_physics.boundaries.periodic import Periodic
from ngbiot_physics.boundaries.platen import Platen
from ngbiot_physics.boundaries.windkessel import Windkessel
from ngbiot_physics.boundaries.yielding import Leakage, Spring
from ngbiot_physics.equations.biot import Biot
from ngbiot_physics.equations.convection import Convection
from ngbiot_physics.equations.darcy import Darcy
from ngbiot_physics.equations.elastic import Elastic
from ngbiot_physics.equations.grad_div import GradDiv
from ngbiot_physics.equations.pressure_stabilisation import PressureStabilisation
from ngbiot_physics.equations.projection import coupled_projection
from ngbiot_physics.equations.solid_inertia import SolidInertia
from ngbiot_physics.equations.stokes import Stokes
from ngbiot_physics.interfaces.beavers_joseph import BeaversJoseph
from ngbiot_physics.interfaces.bonded import Bonded
from ngbiot_physics.interfaces.impermeable import Impermeable
from ngbiot_physics.interfaces.interface_law import InterfaceLaw
from ngbiot_physics.interfaces.membrane import Membrane
from ngbiot_physics.interfaces.no_slip import NoSlip
from ngbiot_physics.interfaces.normal_flux import NormalFlux
from ngbiot_physics.interfaces.saffman import BeaversJosephSaffman
from ngbiot_physics.loads.elastic_support import ElasticSupport
from ngbiot_physics.loads.gravity import Gravity
from ngbiot_physics.loads.initial_stress import InitialStress, reset_displacement
from ngbiot_physics.loads.point_source import PointSource
from ngbiot_physics.materials.strain_permeability import StrainDependentPermeability

__all__ = [
    "BeaversJoseph",
    "BeaversJosephSaffman",
    "Biot",
    "Bonded",
    "Convection",
    "Darcy",
    "Elastic",
    "ElasticSupport",
    "Fixed",
    "FlowRate",
    "GradDiv",
    "Gravity",
    "Impermeable",
    "Inflow",
    "InitialStress",
    "InterfaceLaw",
    "Leakage",
    "Membrane",
    "NoSlip",
    "NormalFlux",
    "Periodic",
    "Platen",
    "PointSource",
    "PressureStabilisation",
    "SolidInertia",
    "Spring",
    "Stokes",
    "StrainDependentPermeability",
    "Traction",
    "Windkessel",
    "coupled_projection",
    "reset_displacement",
]
