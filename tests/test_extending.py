"""The manual's new penalty and new unknown, from outside the package, against known values."""

import importlib.util

import numpy as np
import pytest
from command import BLOCK, ROOT
from firedrake import UnitSquareMesh
from known import sines

import fdinverse as fdi
from fdinverse.proofs.duals.base import NO_DUAL_BOUND
from fdinverse.run.inspection import taylor_rate

both = pytest.mark.parallel([1, 2])


def imported(name, folder):
    blocks = BLOCK.findall((ROOT / "docs" / "extending.md").read_text())
    (path := folder / f"{name}.py").write_text(
        next(x for _, title, x in blocks if title == path.name)
    )
    specification = importlib.util.spec_from_file_location(name, path)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    return module


@both
def test_the_elastic_net_is_l2_around_a_negative_prior(tmp_path, common_path):
    """alpha (u + r u²/2) is alpha r (u + 1/r)²/2 less a constant, and that optimum is proved."""
    net, alpha, ratio = imported("elastic_net", tmp_path).ElasticNet, 5e-3, 0.2
    mesh, data = UnitSquareMesh(8, 8), fdi.Field(sines)
    problem = fdi.Problem(mesh, data=data, penalty=net(ratio=ratio))
    result = fdi.solve(problem, alpha=alpha, tolerance=1e-3)
    shifted = fdi.Problem(mesh, data=data, penalty=fdi.L2(nonnegative=True, prior=-1 / ratio))
    proved = fdi.solve(shifted, alpha=alpha * ratio, tolerance=1e-4).certificate
    optimum = (proved.lower + proved.upper - alpha / ratio) / 2
    assert proved.kind == "guaranteed" and result.cost == pytest.approx(optimum, rel=1e-3)
    assert result.certificate.assumptions == (NO_DUAL_BOUND,)
    assert result.certificate.lower - proved.width < optimum < result.certificate.upper
    # The estimate needs the minimiser, so another source must not get it.
    assert optimum in fdi.certify(problem, alpha, result.source.copy(deepcopy=True).assign(0))
    fdi.save(result, common_path)
    assert fdi.load_result(common_path).penalty == "elastic-net"
    assert fdi.load("mother", "source.penalty=elastic-net").penalty.name == "elastic-net"


@both
def test_the_porosity_is_found_from_a_model_that_states_its_effect_itself(tmp_path, common_path):
    factor, places = 0.36 / 0.3, np.random.default_rng(0).uniform(0.1, 0.9, (20, 2))
    mesh, probes = UnitSquareMesh(8, 8), fdi.Sensors(places, np.ones(20))
    true = fdi.Diffusion(0.1 * factor ** (4 / 3), reaction=factor, forcing=1)
    data = fdi.simulate(
        fdi.Problem(mesh, model=true, data=probes, penalty=fdi.L2()), 0, relative_noise=0
    ).data
    soil = fdi.Diffusion(0.1, reaction=1, forcing=1)
    unknown = imported("porosity", tmp_path).Porosity()
    problem = fdi.Problem(mesh, model=soil, data=data, penalty=fdi.H1(length=10), unknown=unknown)
    assert taylor_rate(fdi.reduced_functional(problem, 1e-3), 0.3) == pytest.approx(2, abs=0.05)
    result = fdi.solve(problem, alpha=1e-4, tolerance=0.1)
    assert result.unknown == "porosity"
    assert result.coefficient.dat.data_ro == pytest.approx(0.36, rel=0.01)
    fdi.save(result, common_path)
    assert fdi.load_result(common_path).unknown == "porosity"
    assert (common_path / "overview.png").exists()
