"""Each problem without a sensible answer gets a message that names the cause."""

import pytest
from firedrake import UnitSquareMesh
from known import sines

import fdinverse as fdi

CHAIN = ["define.d0=x", *(f"define.d{n + 1}=d{n} * d{n} + d{n}" for n in range(3000))]
FAR = 'regions.far={shape="disc", center=[9, 9], radius=1}'


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("rign", [], "did you mean 'ring'"),
        ("gone.toml", [], "cannot read gone.toml"),
        ("ring", ["source.penalti=l2"], "did you mean 'penalty'"),
        ("ring", ["source.noise=1"], r"belongs under \[data\]"),
        ("ring", ["source.penalty=l1"], "unknown penalty"),
        ("ring", ["source.alpha=-1"], "source.alpha: must be positive"),
        ("ring", ["source.alpha=nan"], "source.alpha: must be a finite"),
        ("ring", ["source.alpha="], "give source.alpha, or data.noise"),
        ("two-wells", ["data.noise="], "give source.alpha, or data.noise"),
        ("ring", ["source.alpha=", "source.rule=cross-validation"], "needs sensors or an image"),
        ("leak", ["source.tau=[1.5, 1.2]"], "1 < low < high"),
        ("ring", ["data.expression=sinn(x)"], "unknown function 'sinn'"),
        ("ring", ["data.expression=z"], "uses z, but the domain is 2D"),
        ("ring", ["data.expression=log(x)"], "data.expression is not finite"),
        ("ring", ["data.expression=9**9**9**9"], "not finite"),
        ("ring", ["data.expression=" + "(" * 5000 + "x" + ")" * 5000], "nest more than 100"),
        ("ring", ["data.expression=" + "x+" * 20_000 + "x"], "at most 20,000 characters"),
        ("ring", CHAIN, "nest more than 100"),
        ("ring", ["domain.mesh_size=1e-7"], "first mesh of more than"),
        ("ring", ["accuracy.max_vertices=20"], "more than"),
        ("leak", ["data.sensors=gone.csv"], "cannot read .*gone.csv"),
        ("two-wells", ["domain.corners=[[0, 0], [1.1, 1]]"], "two-wells.csv does not cover"),
        ("leak", ["domain.corners=[[0, 0], [0.9, 1]]"], "leak.csv, row 2, .* outside the domain"),
        ("leak", ["domain.corners=[[0, 0], [0.8, 1]]"], "row 2, .*row 3, .*outside the domain"),
        ("mother", ["domain.corners=[0, 0, 1, 1]"], r"corners: must be two points, such as \[\[0"),
        ("leak", ["source.tau=1.3"], r"tau: must be two numbers, such as \[1.2, 1.5\], not 1.3"),
        ("leak", ["source.tau=[1.3]"], "tau: must be two numbers"),
        ("mother", ["boundary.robin=2"], "robin: must be a table, such as { coefficient = 2"),
        ("mother", ["source.nonnegative=2"], "must be true or false"),
        ("mother", ["domain.unit=mm"], "STEP files and site plans alone"),
        ("leak", ["source.region="], "row 2 lies where Diracs may be"),
        ("leak", ["source.region=sight"], "unknown region 'sight'; this domain has: 'site'"),
        ("leak", [FAR], "region 'far' is empty.*'site'"),
        ("mother", ["model.diffusion=x - 0.5"], "diffusion is not positive"),
        ("mother", ["model.reaction=-1"], "reaction is not nonnegative"),
        ("mother", ["source.boundary=top"], "source lies on a Dirichlet side"),
        ("mother", ["data.boundary=top"], "data lie on Dirichlet sides"),
        ("mother", ["boundary.where=up", "boundary.neumann=0"], "unknown boundary 'up'.*'top'"),
        ("eeg", ["source.nonnegative=true"], "needs a net outflow"),
        ("bang-bang", ["source.weight=2"], "does not apply to the ball"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_message(case, changes, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(fdi.load(case, changes))


def test_sources_on_the_rim_are_announced():
    with pytest.warns(fdi.InputWarning, match="rim"):
        fdi.solve(fdi.load("leak", "source.weight="), alpha=1e-3, max_vertices=200)


def test_quadrilaterals():
    with pytest.raises(fdi.InputError, match="quadrilateral"):
        fdi.Problem(
            UnitSquareMesh(2, 2, quadrilateral=True), data=fdi.Field(sines), penalty=fdi.L2()
        )


def test_the_row_that_no_alpha_explains_is_named():
    points = [[0.5, 0.5]] * 4 + [[0.2, 0.3]]
    data = fdi.Sensors(points, [1, 1, 7, 1, 0.5], sigma=0.01)
    with pytest.raises(fdi.InputError, match="no alpha reaches.*75% .* the sensor in row 3"):
        fdi.solve(fdi.Problem(UnitSquareMesh(4, 4), data=data, penalty=fdi.L2()))
