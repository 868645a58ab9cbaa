"""Images and maps, however they were saved."""

import io
import warnings

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from known import slab, unit_box
from plans import geojson, in_degrees, tiff
from shapely import box
from soup import soup

import fdinverse as fdi
from adaptivity import read_domain
from fdinverse.files.readers.rasters import read_raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
VALUES = np.random.default_rng(0).uniform(-20, 300, (5, 6)).round(3)
VALUES[[0, 2, 4], [0, 5, 3]] = np.nan
HEADERS = [
    [],
    ["File: die.seq", "Unit: °C", ""],
    ["Emissivity{0}0{1}95", "Size{0}6{0}5", "# Größe 1 2 3"],
]


def same(raster, values=VALUES):
    return raster.values.shape == values.shape and np.allclose(
        raster.values, values, equal_nan=True
    )


@settings(max_examples=300)
@given(
    st.sampled_from(
        [(",", "."), (", ", "."), *((x, m) for x in (";", "\t", " ", "  ", "|") for m in ".,")]
    ),
    st.sampled_from(HEADERS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    st.sampled_from(["", "NaN", "-9999", "#N/A"]),
    st.sampled_from(["{:.3f}", "{:g}", "{:.6e}", '"{}"']),
    st.booleans(),
)
def test_one_matrix_in_every_way_to_save_it(
    tmp_path, marks, header, encoding, end, dead, form, trail
):
    separator, mark = marks
    dead = dead or "nan" * (not separator.strip(" "))
    cells = [
        [dead if np.isnan(x) else form.format(x).replace(".", mark) for x in row] for row in VALUES
    ]
    lines = [x.format(*marks) for x in header] + [
        separator.join(row) + separator * trail for row in cells
    ]
    (tmp_path / "a.csv").write_bytes(end.join([*lines, ""]).encode(encoding))
    with warnings.catch_warnings(action="ignore"):
        assert same(read_raster(tmp_path / "a.csv"))


def rows(prefixes):
    return "".join(
        f"{x}{','.join(map(str, row))}\n" for x, row in zip(prefixes, VALUES, strict=True)
    )


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2,3,4,5\n" + rows(f"{n}," for n in range(5)),
        "0,1,2,3,4,5\n" + rows([""] * 5),
        "y\\x,0.5,1,1.5,2,2.5,3\n" + rows(f"{n / 4}," for n in range(5)),
        "File:,a.jpg\n\n" + rows(["Frame 1,"] + [","] * 4),
        '"",V1,V2,V3,V4,V5,V6\n' + rows(f'"{n}",' for n in range(1, 6)),
        "Title,,,,,\n,,,,,\n" + rows([""] * 5) + ",,,,,\nMean,26.1,,,,\n",
        "6,5\n" + rows([""] * 5),
    ],
    ids=["pandas", "numbered", "positions", "camera", "R", "spreadsheet", "size"],
)
@pytest.mark.filterwarnings("ignore:.*label the pixels")
def test_labels_are_no_pixels(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert same(read_raster(tmp_path / "a.csv"))


@pytest.mark.parametrize("separator", ",\t")
def test_the_empty_margins_of_a_masked_image_are_pixels(separator, tmp_path):
    x = np.linspace(-1.3, 1.3, 12)
    disc = np.where(np.hypot(x, x[:, None]) < 1, 20 + x**2, np.nan)
    text = "\n".join(separator.join(map(str, row)) for row in disc)
    (tmp_path / "a.csv").write_text(text.replace("nan", ""))
    with pytest.warns(fdi.InputWarning, match="12 by 12 in all"):
        assert same(read_raster(tmp_path / "a.csv"), disc)


def test_a_ramp_is_no_label(tmp_path):
    for ramp in (np.arange(30.0).reshape(5, 6), np.add.outer(np.arange(5.0), np.arange(6))):
        np.savetxt(tmp_path / "a.txt", ramp)
        assert same(read_raster(tmp_path / "a.txt"), ramp)


@settings(max_examples=300)
@given(soup(*'12,;. \n\t"#-', "nan", "1e999", "x", "3.5"))
def test_any_text_gives_an_image_or_our_error(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            assert np.isfinite(read_raster(tmp_path / "a.csv").values).any()
    except fdi.InputError as error:
        assert "a.csv" in str(error)


def test_binary_files_and_their_places(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[None].astype("f4"))
    assert same(read_raster(tmp_path / "a.npy"))
    assert read_raster(tiff(tmp_path / "plain.tif", VALUES)).extent is None
    extent, coded = [[10, 20], [16, 30]], np.nan_to_num(VALUES, nan=-77)
    tiff(tmp_path / "a.tif", coded, extent, nodata=-77, crs="EPSG:25832", compress="lzw")
    tiff(tmp_path / "up.tif", VALUES[::-1], [[10, 30], [16, 20]])
    header = "ncols 6\nnrows 5\nxllcenter 10.5\nyllcenter 21\ndx 1\ndy 2\nNODATA_value -77"
    np.savetxt(tmp_path / "a.asc", coded, header=header, comments="")
    for name in ("a.tif", "up.tif", "a.asc"):
        raster = read_raster(tmp_path / name)
        assert same(raster) and raster.extent.tolist() == extent
    assert fdi.read_image(tmp_path / "a.tif", sigma=0.1).crs == "EPSG:25832"


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1,2,3\n4,5\n7,8,9\n", "row 2 has 2 fields, but most rows 3"),
        (b"1,2,3\n4,hot,6\n7,8,9\n", "row 2, column 2: the pixel is 'hot'"),
        (b"1,2,3\nnext,frame,now\n7,8,9\n", "row 2 holds text"),
        (b"x,y,value\n0,0,3\n1,0,4\n", "give it as data.grid"),
        (b"nan,nan\nnan,nan\n", "no pixel with a value"),
        (b"\x89PNG\r\n", "holds colours"),
        (b"II*\0 cut short", "damaged"),
        (npy(np.ones((4, 4, 3))), r"shape \(4, 4, 3\)"),
        (npy(np.array([[None]])), "no array of numbers"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_image(content, message, tmp_path):
    (tmp_path / "frame").write_bytes(content)
    with pytest.raises(fdi.InputError, match=f"frame.*{message}"):
        read_raster(tmp_path / "frame")


def test_colours_and_huge_tiffs_are_refused(tmp_path):
    colours = np.arange(48, dtype=np.uint8).reshape(3, 4, 4)
    with pytest.raises(fdi.InputError, match="holds colours"):
        read_raster(tiff(tmp_path / "a.tif", colours))
    assert same(read_raster(tiff(tmp_path / "grey.tif", colours[[1, 1, 1]])), colours[1])
    options = {"dtype": "float64", "sparse_ok": True, "tiled": True}
    rasterio.open(tmp_path / "huge.tif", "w", "GTiff", 60_000, 60_000, 1, **options).close()
    assert (tmp_path / "huge.tif").stat().st_size < 10**6
    with pytest.raises(fdi.InputError, match="limit of 20,000,000 pixels"):
        read_raster(tmp_path / "huge.tif")


def test_a_pixel_that_reads_0_is_missing_only_if_the_user_says_so(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.where(np.arange(30).reshape(5, 6) == 8, 0, 400 + VALUES))
    assert read_raster(tmp_path / "a.txt").values[1, 2] == 0
    with pytest.warns(fdi.InputWarning, match="stands for no data"):
        assert np.isnan(fdi.read_image(tmp_path / "a.txt", missing=0).values[1, 2])


def plane(points):
    return 2 + points[..., 0] + 3 * points[..., 1]


def centres(extent, shape):
    """Of the pixels, by row and column."""
    (left, bottom), (right, top) = extent
    rows, columns = ((np.arange(count) + 0.5) / count for count in shape)
    return np.stack(
        np.meshgrid(left + (right - left) * columns, top - (top - bottom) * rows), axis=-1
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_maps_as_coefficients(dim, tmp_path):
    wide, unit = [[-1, -0.5], [2, 1.5]], [[0, 0], [1, 1]]
    points = centres(wide, (8, 9))
    tiff(tmp_path / "a.tif", np.where(points[..., 0] > 1.5, np.nan, plane(points)), wide)
    np.savetxt(tmp_path / "a.txt", plane(centres(unit, (8, 3))))
    table = np.column_stack([points.reshape(-1, 2), plane(points).ravel()])
    np.savetxt(tmp_path / "a.csv", table, delimiter=";", header="x;y;K (m/d)", comments="")
    probes, domain = np.random.default_rng(0).uniform(0.2, 0.8, (20, dim)), unit_box(dim)
    for name in ("a.tif", "a.txt", "a.csv"):
        assert fdi.read_map(tmp_path / name, domain)(probes) == pytest.approx(plane(probes))


def test_a_map_must_cover_its_region(tmp_path):
    domain, values = unit_box(regions={"west": slab(0, 0.5)}), np.ones((4, 4))
    path = tiff(tmp_path / "k.tif", values, [[0, 0], [0.5, 1]])
    assert fdi.read_map(path, domain, "west")(np.array([[0.1, 0.1]])) == 1
    with pytest.raises(fdi.InputError, match="k.tif does not cover its region: its x runs"):
        fdi.read_map(path, domain)
    values[1, 2] = np.nan
    with pytest.raises(
        fdi.InputError, match=r"k.tif has a hole, with no value at \(0.625, 0.625\)"
    ):
        fdi.read_map(tiff(path, values, [[0, 0], [1, 1]]), domain)


def test_a_map_and_an_image_in_another_system_than_the_plan(tmp_path):
    extent = np.array([[511_900, 5_402_900], [513_100, 5_404_100]])
    site = in_degrees({"site": box(512_000, 5_403_000, 513_000, 5_404_000)})
    domain = read_domain(geojson(tmp_path / "site.geojson", site))
    path = tiff(
        tmp_path / "k.tif", plane(centres(extent, (30, 30)) - extent[0]), extent, crs="EPSG:25832"
    )
    probes = np.array([[512_100.0, 5_403_300], [512_900, 5_403_950]])
    found = fdi.read_map(path, domain)(domain.chart.to_mesh(in_degrees(probes)))
    assert found == pytest.approx(plane(probes - extent[0]), rel=1e-6)
    with pytest.warns(fdi.InputWarning, match="reach beyond"):
        image = fdi.read_image(path).within(domain)
    assert np.argwhere(image.used)[[0, -1]].tolist() == [[3, 3], [26, 26]]


def test_a_grid_of_data_in_degrees(tmp_path):
    site = in_degrees({"site": box(512_000, 5_403_000, 513_000, 5_404_000)})
    domain = read_domain(geojson(tmp_path / "site.geojson", site))
    east, north = np.linspace(9.15, 9.19, 21), np.linspace(48.77, 48.8, 16)
    grid = fdi.Grid([east, north], np.add.outer(east, 3 * north) + 2)
    problem = fdi.Problem(domain, data=fdi.Field(grid, sigma=0.1), penalty=fdi.L2())
    points = np.array([[100.0, -300], [-450, 20]])
    assert problem.data.values(points) == pytest.approx(plane(domain.to_user(points)), rel=1e-12)
    assert problem.data.noise(domain) == pytest.approx(0.1 * 1000 * 2 / 3, rel=0.03)


def test_text_past_the_limit_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text(("1 " * 5_000 + "\n") * 5_000)
    with pytest.raises(fdi.InputError, match="limit of 20,000,000 pixels"):
        read_raster(tmp_path / "a.txt")
