"""GeoPackages and shapefiles, through the `geo` extra."""

from pathlib import Path

from bmsseg.base.errors import UnreadableError, first_few, require
from bmsseg.image.drawing import Drawing, Shape
from bmsseg.io.drawings import shapes
from bmsseg.io.messages import notice
from bmsseg.io.plain_paths import plain_path


def read(path: Path) -> Drawing:
    with plain_path(path) as plain:
        return _read(plain)


def _read(path: Path) -> Drawing:
    pyogrio, shapely = (
        require(name, extra="geo", purpose="Reading a GeoPackage or a shapefile")
        for name in ("pyogrio", "shapely")
    )
    kinds = dict(pyogrio.list_layers(path).tolist())
    layers = [name for name, kind in kinds.items() if "Polygon" in str(kind) or kind == "Unknown"]
    if not layers:
        raise UnreadableError("it has no layer of polygons; outline each area as a polygon")
    if layers[1:]:
        notice(f"of its layers ({first_few(layers)}), the first is used; export another by itself")
    about, _, geometries, columns = pyogrio.raw.read(path, layer=layers[0], force_2d=True)
    fields = dict(zip(about["fields"], columns, strict=True))
    ours = "bmsseg" in (pyogrio.read_info(path, layer=layers[0])["layer_metadata"] or {})
    drawn = shapes.with_an_area(
        Shape(
            shapes.polygons_of(geometry and shapely.geometry.mapping(geometry)),
            shapes.number_in(fields["label"][row]) if "label" in fields else None,
            frame=int(fields["frame"][row]) if ours and "frame" in fields else None,
        )
        for row, geometry in enumerate(shapely.from_wkb(geometries))
    )
    crs = None if "Undefined" in str(about["crs"]) else about["crs"]
    return Drawing("", drawn, "map" if crs else "unknown", crs)
