"""fit.csv and the source's image, in the user's own coordinates."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import shapely.geometry
from command import ENVIRONMENT
from firedrake import SpatialCoordinate, TestFunction, assemble, dx
from known import PENALTIES, unit_box
from plans import geojson, in_degrees, layer, tiff

import fdinverse as fdi
from adaptivity import Polygon, mesh_shape
from fdinverse import problems
from fdinverse.cli import main
from fdinverse.inversions.source import SourceProblem


def table(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def quick(problem, alpha):
    return fdi.solve(
        problem, alpha=alpha, max_vertices=problem.domain.vertices, estimator="enriched"
    )


@pytest.mark.parallel([1, 2])
def test_fit_csv(common_path):
    names = ["=1+2", "Süd, alt", "@x", "-3"]
    points, values = [(0.2, 0.3), (0.7, 0.4), (0.5, 0.8), (0.4, 0.5)], [0.9, 1.4, 1.0, 1.7]
    sensors = fdi.Sensors(points, values, sigma=[1, 2, 1, 4], names=names)
    result = quick(fdi.Problem(unit_box(), data=sensors, penalty=fdi.L2()), 1e-3)
    fdi.save(result, common_path)
    rows = table(common_path / "fit.csv")
    assert [row.pop("label") for row in rows] == ["'=1+2", "Süd, alt", "'@x", "'-3"]
    assert list(rows[0]) == ["x", "y", "value", "fitted", "residual", "sigma", "used"]
    columns = np.array([list(row.values()) for row in rows], dtype=float).T
    x, y, value, fitted, residual, sigma, used = columns
    assert sigma.tolist() == [1, 2, 1, 4] and used.all()
    assert list(zip(x, y, strict=True)) == points and value.tolist() == values
    assert value - fitted == pytest.approx(residual) and fitted == pytest.approx(result.fitted)
    assert np.linalg.norm(residual / [1, 2, 1, 4]) == pytest.approx(result.misfit)
    fdi.save(fdi.load_result(common_path), common_path / "again")
    assert (common_path / "again" / "fit.csv").read_bytes() == (
        common_path / "fit.csv"
    ).read_bytes()


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_image_keeps_the_total_and_is_empty_outside(penalty, tmp_path):
    domain = mesh_shape(Polygon([(0, 0), (4, 0), (4, 1), (2, 1), (2, 2), (0, 2)]))
    data = fdi.Field(lambda p: np.exp(-4 * ((p[:, 0] - 3) ** 2 + (p[:, 1] - 0.5) ** 2)))
    result = quick(
        fdi.Problem(domain, data=data, penalty=PENALTIES[penalty](nonnegative=True)), 0.01
    )
    fdi.save(result, tmp_path, pixels=(4, 2))
    image = np.genfromtxt(tmp_path / "image.csv", delimiter=",")
    assert np.isnan(image).tolist() == [[False, False, True, True], [False] * 4]
    areas = 1 if penalty == "measure" else masses_of_unknowns(result)
    assert np.nansum(image) == pytest.approx(np.sum(areas * result.source.dat.data_ro))
    assert np.nanargmax(image) in (6, 7)  # the data peak at (3, 0.5)
    with rasterio.open(tmp_path / "image.tif") as file:
        assert np.array_equal(file.read(1), image, equal_nan=True)
        assert tuple(file.bounds) == (0, 0, 4, 2) and file.crs is None


def masses_of_unknowns(result):
    return assemble(TestFunction(result.source.function_space()) * dx).dat.data_ro


@pytest.mark.parametrize(("place", "axes"), [({}, [0, 1]), ({"boundary": "left"}, [1, 2])])
def test_the_image_of_a_source_in_3d(place, axes):
    """A source that is linear has its value at the centre as its mean."""
    model = fdi.Diffusion(boundary=fdi.Robin(1))
    result = quick(
        fdi.Problem(unit_box(3), model=model, data=fdi.Field(1), penalty=fdi.L2(**place)), 1
    )
    x = SpatialCoordinate(result.mesh)
    result.source.interpolate(x[axes[0]] + 10 * x[axes[1]])
    image, extent = fdi.source_image(result, (4, 2))
    assert image == pytest.approx(np.add.outer([7.5, 2.5], [0.125, 0.375, 0.625, 0.875]))
    assert extent == pytest.approx(np.array([[0, 0], [1, 1]]))


@pytest.fixture
def aquifer(tmp_path):
    """The example's features and wells, with its case in a folder."""
    source = problems.path("aquifer")
    for file in source.parent.glob("aquifer.*"):
        shutil.copy(file, tmp_path)
    entries = json.loads(source.with_suffix(".geojson").read_text())["features"]
    features = {x["properties"]["name"]: shapely.geometry.shape(x["geometry"]) for x in entries}
    return features, fdi.load("aquifer").data


@pytest.mark.parametrize(
    "kind",
    ["both", *(pytest.param(x, marks=pytest.mark.slow) for x in ("shapefile", "plan", "wells"))],
)
@pytest.mark.filterwarnings("ignore:.*read as UTM")
@pytest.mark.slow
def test_the_aquifer_as_a_shapefile_and_in_degrees(kind, aquifer, tmp_path):
    (features, wells), changes = aquifer, ["output.pixels=[24, 22]", "accuracy.tolerance=0.02"]
    points = in_degrees(wells.points) if kind in ("wells", "both") else wells.points
    if kind == "shapefile":
        layer(tmp_path / "site_lines.shp", {x: features.pop(x) for x in ("river", "lake")})
        changes.append(f"domain.file='{layer(tmp_path / 'site.shp', features).name}'")
    if kind in ("plan", "both"):
        geojson(tmp_path / "aquifer.geojson", in_degrees(features))
    if kind in ("wells", "both"):
        rows = np.column_stack([points[:, ::-1], wells.values])
        np.savetxt(tmp_path / "wells.csv", rows, header="Lat Lon Head")
        changes += ["data.sensors=wells.csv", "data.columns="]
    result = fdi.solve(fdi.load(tmp_path / "aquifer.toml", changes))
    assert result.cost == pytest.approx(0.00805220721269, rel=0.005)
    if kind != "both":
        return
    fdi.save(result, tmp_path / "out")
    assert [
        [float(row[x]) for x in "xy"] for row in table(tmp_path / "out" / "fit.csv")
    ] == points.tolist()
    with rasterio.open(tmp_path / "out" / "image.tif") as file:
        assert file.crs.to_epsg() == 4326
        assert file.bounds == pytest.approx(in_degrees(features)["aquifer"].bounds, abs=1e-9)
        image = file.read(1)
        centre, notch = in_degrees(np.array([[512_800, 5_403_600], [514e3, 5_405e3]]))
        assert image[file.index(*centre)] > 1e-3 and np.isnan(image[file.index(*notch)])
    axes = fdi.plot(fdi.load_result(tmp_path / "out")).axes[0]
    assert axes.get_xlabel() == "longitude"
    assert axes.get_aspect() == pytest.approx(1 / np.cos(np.radians(48.79)), rel=0.01)


def test_diracs_and_expressions_are_in_degrees_too(aquifer, tmp_path):
    geojson(tmp_path / "aquifer.geojson", in_degrees(aquifer[0]))
    well = in_degrees(np.array([[512_850.0, 5_403_500]]))
    changes = ["source.penalty=measure", "source.region=field", "source.weight=sensitivity"]
    changes += ["data.expression=100 + x", "data.sensors=", "data.columns=", "data.sigma="]
    problem = fdi.load(tmp_path / "aquifer.toml", changes)
    assert problem.data.values(problem.domain.chart.to_mesh(well)) == pytest.approx(
        100 + well[0, 0]
    )
    assert quick(problem, 1e-3).sources[0].position == pytest.approx(well[0], abs=0.01)
    assert fdi.certify(problem, 1e-3, (well, [1.0])).upper > 0


@pytest.mark.parametrize("table", ["{clay=20, aquifer=250}", "{aquifer=250, clay=20}"])
def test_a_region_within_another_keeps_its_coefficient(table):
    problem = fdi.load("aquifer", f"model.diffusion={table}")
    diffusion = SourceProblem(problem).equation.diffusion.least
    assert diffusion == pytest.approx(np.where(problem.domain.cells_in("clay"), 20, 250))


CASE = """
[domain]
shape = "rectangle"
corners = [[500000, 5403000], [500040, 5403030]]
[model]
diffusion = [[{ file = "k.asc" }, 0], [0, "1 + (y - 5403000) / 30"]]
velocity = [0.1, 0]
[source]
penalty = "l2"
alpha = 1e-3
[data]
image = "image.tif"
[output]
pixels = [8, 6]
[accuracy]
tolerance = 0.2
"""


def test_a_case_of_rasters_is_checked_simulated_solved_and_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(CASE)
    (tmp_path / "k.asc").write_text(
        "ncols 2\nnrows 2\nxllcorner 5e5\nyllcorner 5403000\ncellsize 20\n1 2\n3 4\n"
    )
    extent = [[500_010, 5_403_005], [500_034, 5_403_023]]
    tiff(
        tmp_path / "image.tif", np.add.outer(np.arange(6.0), np.arange(8)), extent, crs="EPSG:25832"
    )
    assert main(["check", "site.toml"]) == 0
    assert "8 by 6 pixels between (500010, 5403005) and" in capsys.readouterr().out
    assert main(["solve", "site.toml", "--out", "."]) == 2
    assert "would overwrite its own input" in capsys.readouterr().err
    assert (
        main(["solve", "site.toml"])
        == main(["solve", "site.toml", "--resume", "--set", "output.pixels=[4, 3]"])
        == 0
    )
    with rasterio.open(tmp_path / "site-out" / "image.tif") as file:
        assert file.crs.to_epsg() == 25832 and file.shape == (3, 4)
    assert main(["simulate", "site.toml", "--source", "0.1"]) == 0
    twin = fdi.load(tmp_path / "site-simulated" / "case.toml")
    assert twin.data.extent.tolist() == extent and twin.data.values.min() > 0
    (tmp_path / "k.asc").write_text((tmp_path / "k.asc").read_text().replace("3 4", "3 5"))
    assert main(["solve", "site.toml", "--resume"]) == 2


def test_the_libraries_are_imported_only_for_their_files():
    program = """
import sys, fdinverse as fdi
fdi.load("leak"), fdi.load("chip"), fdi.save, fdi.plot
assert not {"meshio", "shapely", "pyproj", "pyogrio", "rasterio", "openpyxl"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, check=True)
