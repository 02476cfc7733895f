"""What must hold for every model that `draws` makes."""

import copy
import pickle
from unittest import mock

import numpy as np
import pytest
from ngsolve import CF, Integrate, div

import ngbiot
from draws import STEPS, Model, assert_close, decades, for_cases, one_of
from ngbiot import clock
from ngbiot.runtime.shortcuts import plain_path
from ngbiot.solvers.multigrid import cycle

GIVEN = one_of("dt", "times")


@for_cases(10, 120)
def test_the_default_path_agrees_with_the_plain_one(case, folder):
    model = Model(case)
    states = model.run()
    with plain_path():
        plain = model.run()
    tolerance = 0.1 if case.request == "tolerance" else 1e-6
    assert_close(case, model.in_si(states[-1]), model.in_si(plain[-1]), tolerance)


@for_cases(3, 50, request=GIVEN)
def test_multigrid_agrees_with_the_plain_path(case, folder):
    model = Model(case)
    with mock.patch.object(cycle, "_COARSEST", 40):
        states = list(model.steps(simulation := model.simulation(solver="multigrid")))
    with plain_path():
        plain = model.run()
    assert_close(case, model.in_si(states[-1]), model.in_si(plain[-1]), accuracy=1e-9)
    assert simulation.work.solver == "multigrid"


def volume(model, state):
    """storage p + alpha div(eta), from the fields alone and with the data as it is now."""
    bed, total = model.bed, 0
    for name in model.beds:
        storage = bed.storage.value
        content = (storage[name] if isinstance(storage, dict) else storage) * state[bed.pressure]
        if bed.displacement is not None:
            content += model.case.alpha * div(state[bed.displacement])
        # Data that is cut off inside a cell has another integral by every rule.
        order = 4 + state._source.system.model.data.extra_order
        total += Integrate(content, model.mesh, definedon=model.mesh.Materials(name), order=order)
    return total


@for_cases(10, 120, storage=decades(-12, -5))
def test_a_sealed_bed_holds_all_that_is_injected(case, folder):
    model = Model(case, sealed=True)
    cells = model.mesh.Materials("|".join(model.beds))
    rate = Integrate(CF(model.source), model.mesh, definedon=cells)
    *_, before, last = model.steps(model.simulation())
    model.turn_knobs(before.t)
    with clock.at(last.t):
        assert volume(model, last) == pytest.approx(rate * STEPS * model.dt, rel=1e-6)
    assert last.total("storage_rate") == pytest.approx(rate, rel=1e-6)


@for_cases(10, 120)
def test_the_flows_of_each_region_balance(case, folder):
    model = Model(case)
    states = model.run()
    for state in states[-3:]:
        balance = state.balance()
        size = sum(map(abs, balance.outflows.values())) + abs(balance.storage_rate)
        noise = 1e-13 * model.load * model.size**model.dim / case.viscosity
        assert abs(balance.residual) <= 1e-7 * size + noise
    if len(model.beds) == 2:
        deep, upper = (states[-1].flow_rate("porous_deep_interface", name) for name in model.beds)
        assert deep == pytest.approx(-upper, rel=1e-12)


@for_cases(10, 120, material=one_of("dict", "cells", "cut"))
def test_rest_stays_at_rest(case, folder):
    model = Model(case, rest=True)
    steady = model.simulation().steady()
    *_, last = model.steps(model.simulation(initial=steady))
    largest, point = case.load + 2e4 * case.size, (0.9 * case.size, 0.3 * case.size, 0.0)
    for state in (steady, last):
        place = point[: model.dim]
        still = model.still(model.mesh(*place))
        assert state.probe(model.bed.pressure, place) == pytest.approx(still, rel=1e-7)
        if model.fluid and state is steady:
            speed = abs(model.in_si(state)["fluid.velocity"]).max()
            assert speed < 1e-11 * largest * case.size / case.viscosity
    if case.request != "tolerance":
        assert_close(case, model.in_si(last), model.in_si(steady))


@for_cases(10, 120, request=GIVEN)
def test_units_rotation_and_the_order_of_the_list_change_nothing(case, folder):
    model, other = Model(case), Model(case, units=(1e3, 1 / 60, 1e-2), angle=0.7)
    found = other.in_si(other.run(other.plugins[::-1])[-1])
    assert_close(case, found, model.in_si(model.run()[-1]))


def answers(model, state):
    point = (0.9 * model.size, 0.3 * model.size, 0.0)[: model.dim]
    found = [state.probe("darcy_flux", point), state.total("energy"), state.total("dissipation")]
    found += [state.force("top")] if model.fluid or model.case.young else []
    return [*found, [state.total("storage_rate"), *state.balance().outflows.values()]]


def assert_same(found, expected):
    for one, two in zip(found, expected, strict=True):
        assert one == pytest.approx(two, rel=0, abs=1e-7 * np.max(np.abs(two)))


@pytest.mark.filterwarnings("error:This state was computed")
@for_cases(5, 40, request=GIVEN)
def test_a_kept_pickled_or_stored_state_gives_the_same_answers(case, folder):
    model, states, expected = Model(case), [], []
    for state in model.steps(simulation := model.simulation(), output=folder):
        states.append(state)
        expected.append(answers(model, state))
    model.turn_knobs(100 * model.dt)
    stored = ngbiot.load(folder, simulation=simulation)[1:]
    sent = pickle.loads(pickle.dumps(states))
    for others in (states, copy.deepcopy(states), stored, sent):
        for number in (0, 3, -1):
            assert_same(answers(model, others[number]), expected[number])


@for_cases(5, 40)
def test_a_resumed_run_ends_as_the_whole_one(case, folder):
    whole = Model(case).run()
    first = Model(case)
    for state in first.steps(first.simulation(), output=folder, output_every=1000):
        if state.t > 2.05 * first.dt:
            break
    second = Model(case)
    simulation = second.simulation()
    if case.request != "tolerance":
        second.turn_knobs(state.t)
    *_, last = second.steps(simulation, output=folder, output_every=1000, resume=True)
    tolerance = 0.1 if case.request == "tolerance" else 1e-6
    assert_close(case, second.in_si(last), first.in_si(whole[-1]), tolerance)
