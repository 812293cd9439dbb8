"""Where a large system is expanded, on small ones that are taken for large."""

from dataclasses import replace

import pytest

import passivemor as pm
from passivemor.engines.engine import Engine
from passivemor.engines.shared_system import SharedSystem
from passivemor.gallery import networks
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.krylov.intermediate import space_of
from passivemor.systems.band import Band


@pytest.fixture(autouse=True)
def every_system_is_large(monkeypatch):
    monkeypatch.setattr("passivemor.reduction.budget.LARGE_FACTORS", 0)


def stages(system, top, most=12):
    with space_of(SharedSystem.of(system, Communicator()), Band(1e6, top), "scipy") as space:
        while space.error > 2.5e-5 and len(space.history) < most:
            space.advance(2.5e-5)
        return space.history


def test_a_wide_grid_with_a_package_resonance_is_factored_once(monkeypatch):
    monkeypatch.setattr("passivemor.reduction.krylov.visitor.ENTRIES_PER_STEP", 1)
    monkeypatch.setattr(networks, "BUMP_PITCH", 2)
    grid = networks.grid_network(120)
    # Each node stands for 20 by 20 of the gallery's.
    history = stages(replace(grid, farads=replace(grid.farads, digits=400 * grid.farads.digits)).system(), 1e10)
    assert history[-1].error <= 2.5e-5 and len({stage.point for stage in history}) == 1


def test_a_resonant_line_soon_goes_to_the_bands_top():
    history = stages(pm.gallery.ladder(500), 1e11, most=5)
    first = next(index for index, stage in enumerate(history) if stage.point.imag)
    assert sum(stage.steps for stage in history[:first]) <= 8
    assert history[first].point.imag > 0.8 * Band(1e6, 1e11).top


def test_points_stay_real_if_complex_factors_would_not_fit(monkeypatch):
    with space_of(SharedSystem.of(pm.gallery.ladder(500), Communicator()), Band(1e6, 1e11), "scipy") as space:
        first = space.advance(2.5e-5)
        monkeypatch.setattr("passivemor.engines.solvers.costs.COMPLEX_MEMORY", 10**15)
        later = [space.advance(2.5e-5) for _ in range(4)]
    assert not any(stage.point.imag for stage in later) and later[-1].order > first.order


def test_a_stage_takes_the_steps_that_fit_and_the_model_so_far_survives(monkeypatch):
    grid = pm.gallery.power_grid(60)
    block = 8 * grid.order * 4
    with space_of(SharedSystem.of(grid, Communicator()), Band(1e6, 1e11), "scipy") as space:
        monkeypatch.setattr(Engine, "free_memory", lambda _: 5.5 * block)
        first = space.advance(1e-9)
        monkeypatch.setattr(Engine, "free_memory", lambda _: 4.5 * block)
        second = space.advance(1e-9)
    assert (first.steps, second.steps) == (1, 0) and second.order == first.order == space.model.order
    assert "not enough memory" in space.notices(1e-4)[0]
