"""Let Gmsh write the small meshes in tests/meshes. It needs `pip install gmsh`."""

from pathlib import Path

import gmsh

FOLDER = Path(__file__).resolve().parents[2] / "tests" / "meshes"
occ = gmsh.model.occ


def write(name: str, dim: int, size: float, partitions: int = 0, **options: float) -> None:
    """All bodies are the group "soil", and the sides at x = 0 the group "west"."""
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="soil")
    if west := gmsh.model.getEntitiesInBoundingBox(-1e-3, -9, -9, 1e-3, 9, 9, dim - 1):
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in west], name="west")
    for key, value in {"MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(dim)
    if partitions:
        gmsh.model.mesh.partition(partitions)
    gmsh.write(str(FOLDER / f"{name}.msh"))
    gmsh.finalize()
    gmsh.initialize()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    gmsh.initialize()
    for version in (2.2, 4.1):
        for binary in (0, 1):
            suffix = f"{version}-{'binary' if binary else 'text'}"
            form = {"MshFileVersion": version, "Binary": binary}
            occ.addRectangle(0, 0, 0, 1, 1)
            write(f"square-parametric-{suffix}", 2, 0.4, SaveParametric=1, **form)
            occ.addRectangle(0, 0, 0, 1, 1)
            write(f"square-partitioned-{suffix}", 2, 0.4, partitions=2, **form)
    occ.addRectangle(0, 0, 0, 1, 1)
    write("square-order-2", 2, 0.4, ElementOrder=2)
    occ.addRectangle(0, 0, 0, 1, 1)
    write("square-save-all", 2, 0.4, SaveAll=1)
    occ.addBox(0, 0, 0, 1, 1, 1)
    write("cube", 3, 0.6)
    occ.addDisk(0, 0, 0, 1, 1)
    write("disc-order-3", 2, 0.5, ElementOrder=3)
    occ.addSphere(0, 0, 0, 1)
    write("ball-order-2", 3, 0.6, ElementOrder=2, Binary=1)
    occ.addRectangle(0, 0, 0, 1, 1)
    write("quadrilaterals", 2, 0.5, RecombineAll=1)
    for name, corner in (("overlapping", (0.7, 0.2)), ("mismatched", (1, 0.2))):
        occ.addRectangle(0, 0, 0, 1, 1)
        occ.addRectangle(*corner, 0, 1, 1)
        write(name, 2, 0.5)
    gmsh.finalize()
