"""Write site plans and rasters as a GIS does."""

import json

import numpy as np
import pyogrio.raw
import pyproj
import rasterio
import shapely
import shapely.geometry


def geojson(path, features, crs=None):
    entries = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": shapely.geometry.mapping(x)}
        for name, x in features.items()
    ]
    content = {"type": "FeatureCollection", "features": entries}
    content |= {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps(content, ensure_ascii=False))
    return path


def layer(path, features, name=None, crs="EPSG:25832"):
    shapes, names = list(features.values()), np.array(list(features), dtype=object)
    options = {"layer": name, "crs": crs, "geometry_type": shapes[0].geom_type}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [names], ["name"], **options)
    return path


def in_degrees(geometries, crs="EPSG:4326"):
    """From UTM zone 32: an array of points, or features by name."""
    if isinstance(geometries, dict):
        return {
            k: shapely.transform(x, lambda p: in_degrees(p, crs)) for k, x in geometries.items()
        }
    transformer = pyproj.Transformer.from_crs("EPSG:25832", crs, always_xy=True)
    return np.column_stack(transformer.transform(*geometries.T))


def tiff(path, values, extent=None, **options):
    values = values.reshape(-1, *values.shape[-2:])
    count, rows, columns = values.shape
    if extent is not None:
        (left, bottom), (right, top) = extent
        steps = (right - left) / columns, (bottom - top) / rows
        options["transform"] = rasterio.Affine(steps[0], 0, left, 0, steps[1], top)
    with rasterio.open(
        path, "w", "GTiff", columns, rows, count, dtype=values.dtype, **options
    ) as file:
        file.write(values)
    return path
