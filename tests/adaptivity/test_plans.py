"""Site plans."""

import json
import warnings
import zipfile

import numpy as np
import pytest
import shapely
from firedrake import assemble, ds, dx
from plans import geojson, in_degrees, layer

from adaptivity import Box, DomainError, DomainWarning, Round, read_domain, read_shape, refine

X, Y = 512_000, 5_403_000
SITE = {
    "clay": shapely.box(100, 100, 400, 300),
    "site": shapely.Polygon(
        [(0, 0), (1000, 0), (1000, 600), (0, 600)],
        [[(700, 200), (700, 400), (800, 400), (800, 200)]],
    ),
    "lens": shapely.box(150, 150, 250, 250),
    "river": shapely.LineString([(0, 0), (1000, 0), (1000, 250)]),
    "pond": shapely.LineString([(700, 200), (700, 400)]),
}
SIZES = {"site": 580_000, "clay": 60_000, "lens": 10_000, "river": 1250, "pond": 200}


def placed(features):
    return {name: shapely.transform(x, lambda p: p + [X, Y]) for name, x in features.items()}


def sizes(domain):
    """The area of each region and the length of each side."""
    parts = [(domain.regions, dx), (domain.boundaries, ds)]
    return {
        name: assemble(1 * measure(tags, domain=domain.mesh))
        for names, measure in parts
        for name, tags in names.items()
    }


def read(folder, features, regions=None, **options):
    return read_domain(geojson(folder / "site.geojson", features, **options), regions)


@pytest.mark.parallel([1, 2])
def test_holes_regions_and_lines_survive_refinement(tmp_path):
    with warnings.catch_warnings(action="error", category=DomainWarning):
        domain = refine(read(tmp_path, placed(SITE), crs="EPSG:25832"))
    assert sizes(domain) == pytest.approx(SIZES) and domain.chart.is_identity


@pytest.mark.parametrize("kind", ["gpkg", "shp", "zip", "degrees", "mercator"])
@pytest.mark.filterwarnings("ignore:.*stretches lengths")
def test_each_kind_of_file(kind, tmp_path):
    features = placed(SITE)
    lines = {name: features.pop(name) for name in ("river", "pond")}
    names = ["site.gpkg"] * 2 if kind == "gpkg" else ["areas.shp", "lines.shp"]
    paths = {
        layer(tmp_path / x, part, str(len(part)))
        for x, part in zip(names, (features, lines), strict=True)
    }
    if kind == "zip":
        files, paths = list(tmp_path.iterdir()), {tmp_path / "site.zip"}
        with zipfile.ZipFile(*paths, "w") as archive:
            for file in files:
                archive.write(file, f"survey/{file.name}")
    if kind in ("degrees", "mercator"):
        crs = "EPSG:3857" if kind == "mercator" else None
        paths = {
            geojson(tmp_path / "site.json", in_degrees(features | lines, crs or "EPSG:4326"), crs)
        }
    # On UTM's central meridian, the map's lengths are 0.9996 of the true ones.
    true = {name: x / 0.9996 ** (2 if name in features else 1) for name, x in SIZES.items()}
    expected = true if kind in ("degrees", "mercator") else SIZES
    assert sizes(read_domain(sorted(paths))) == pytest.approx(expected, rel=1e-5)


def test_local_coordinates_are_not_taken_for_degrees(tmp_path):
    assert read(tmp_path, {"cell": shapely.box(0, 0, 2, 1)}).volume == pytest.approx(2)
    with pytest.warns(DomainWarning, match="read as longitude and latitude"):
        assert read(tmp_path, {"cell": shapely.box(10, 20, 12, 21)}).chart.in_degrees
    assert read_domain(tmp_path / "site.geojson", unit="m").volume == pytest.approx(2)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_digitised_a_little_off_snaps_to_the_outline(seed, tmp_path):
    random = np.random.default_rng(seed)

    def shaky(geometry, reach):
        return shapely.transform(geometry, lambda p: p + reach * np.sin(p @ random.random((2, 2))))

    features = SITE | {
        "river": shaky(shapely.segmentize(SITE["river"], 90), 2).reverse(),
        "shore": shaky(shapely.LineString([(1000, 250), (1000, 600)]), 2),
        "bank": shaky(shapely.box(0, 450, 300, 600), 0.5),
    }
    with pytest.warns(DomainWarning, match="is snapped to the outline"):
        domain = read(tmp_path, features)
    found = sizes(domain)
    assert found["river"] + found["shore"] == pytest.approx(1600)
    assert found["river"] == pytest.approx(1250, abs=2.1)
    assert found["bank"] == pytest.approx(45_000, rel=0.01) and domain.volume == pytest.approx(
        580_000
    )
    assert domain.vertices < 200  # slivers would need many more


def test_a_line_counts_only_where_it_follows_the_outline(tmp_path):
    lines = {
        "river": shapely.LineString([(-900, 0), (2000, 0)]),
        "road": shapely.LineString([(500, -100), (500, 700)]),
        "shore": SITE["site"].exterior,
    }
    with pytest.warns(DomainWarning) as said:
        found = sizes(read(tmp_path, {"site": SITE["site"]} | lines))
    assert found == pytest.approx({"site": 580_000, "river": 1000, "shore": 3200})
    assert "for 34% of its length" in str(said[0].message) and "'road' is left out" in str(
        said[1].message
    )


def test_zones_side_by_side_make_up_the_domain(tmp_path):
    zones = {"sand": shapely.box(0, 0, 500, 400), "clay": shapely.box(500, 0, 700, 300)}
    with pytest.warns(DomainWarning, match="what they cover together"):
        assert sizes(read(tmp_path, zones)) == pytest.approx({"sand": 200_000, "clay": 60_000})


def test_more_regions_overlap_those_of_the_plan(tmp_path):
    path = geojson(
        tmp_path / "zones.geojson", {"farm": shapely.box(350, 0, 500, 200), "wood": SITE["lens"]}
    )
    regions = {
        "farm": read_shape(path, "farm"),
        "yard": Box((0, 500), (100, 600)),
        "well": Round((400, 300), 50),
    }
    found = sizes(refine(refine(read(tmp_path, SITE, regions))))
    assert found.pop("well") == pytest.approx(np.pi * 50**2, rel=0.01)
    assert found == pytest.approx(SIZES | {"farm": 30_000, "yard": 10_000})


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (
            {"bow": shapely.Polygon([(0, 0), (400, 200), (400, 0), (0, 200)])},
            r"'bow' crosses itself at \(200, 100\)",
        ),
        (
            {"site": SITE["site"], "far": shapely.box(2e3, 0, 2100, 100)},
            r"'far' at \(2050, 50\) lies outside 'site'",
        ),
        ({"river": SITE["river"]}, "has no polygon"),
        ({"site": shapely.segmentize(SITE["site"], 0.1)}, "limit of .* 20,000 vertices"),
    ],
)
def test_a_plan_that_is_no_domain(features, message, tmp_path):
    with pytest.raises(DomainError, match=f"site.geojson.*{message}"):
        read(tmp_path, features)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", '{"type":\n"Polygon",,}', "line 2, column 11"),
        ("a.geojson", "[1, 2]", "not valid GeoJSON"),
        (
            "a.geojson",
            json.dumps({"crs": {"properties": {"name": "moon"}}}),
            "unknown coordinate system",
        ),
        ("a.shp", "<OGRVRTDataSource/>", "is no Shapefile"),
        ("a.gpkg", "SQLite format 3\0", "damaged"),
        ("a.zip", "PK", "damaged"),
    ],
)
def test_a_bad_file(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(DomainError, match=f"{name}.*{message}"):
        read_domain(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_geojson_in_any_encoding(encoding, tmp_path):
    path = geojson(tmp_path / "site.geojson", {"site": SITE["site"], "Löß": SITE["clay"]})
    path.write_bytes(path.read_text().replace(", ", ",\r\n").encode(encoding))
    assert sizes(read_domain(path))["Löß"] == pytest.approx(60_000)
