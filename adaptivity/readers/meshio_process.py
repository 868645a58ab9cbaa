"""A program that reads one file with meshio: FILE RESULT BYTES.

A damaged file can make meshio loop or exit, and a small one can unpack to any size. In a process
of its own, which may take only BYTES more memory, neither harms the caller.
"""

import pickle
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

OUT_OF_MEMORY = 3


def main(source: str, result: str, memory: str) -> int:
    import meshio

    with open(source, "rb") as file:
        is_polydata = re.search(rb'(?i)DATASET\s+POLYDATA|type="PolyData"', file.read(2_000))
    converter = _polydata_converter(source, f"{result}.vtu") if is_polydata else None
    with suppress(OSError, ValueError):  # only Linux has this file, and honours the limit
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + int(memory),) * 2)
    try:
        if converter is not None:
            converter.Write()
            source = converter.GetFileName()
        is_xdmf = source.lower().endswith((".xdmf", ".xmf"))
        content = pickle.dumps(_read_xdmf(source) if is_xdmf else meshio.read(source))
    except MemoryError:
        return OUT_OF_MEMORY
    Path(result).write_bytes(content)
    return 0


def _polydata_converter(source: str, target: str) -> Any:
    """Return VTK's pipeline from POLYDATA, which meshio cannot read, to a grid of triangles."""
    from vtkmodules import vtkFiltersCore, vtkIOLegacy, vtkIOXML

    is_xml = source.lower().endswith(".vtp")
    last: Any = vtkIOXML.vtkXMLPolyDataReader() if is_xml else vtkIOLegacy.vtkPolyDataReader()
    last.SetFileName(source)
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetFileName(target)
    writer.SetDataModeToBinary()
    for stage in (vtkFiltersCore.vtkTriangleFilter(), vtkFiltersCore.vtkAppendFilter(), writer):
        stage.SetInputConnection(last.GetOutputPort())
        last = stage
    return writer


def _read_xdmf(source: str) -> Any:
    """Read an XDMF file. DOLFINx writes several grids into one, of which meshio reads only one."""
    import meshio

    root = ElementTree.parse(source).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if len(root.findall("Domain/Grid")) < 2:
        return meshio.read(source)
    meshes, sets = [], dict[str, dict[int, Any]]()
    for grid in grids:
        single = ElementTree.Element("Xdmf")
        own = ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid")
        own.extend([next(root.iter("Geometry")), *grid.findall("Topology")])
        own.extend(grid.findall("Attribute[@Center='Cell']")[:1])
        own[1].set("TopologyType", own[1].get("TopologyType", "").capitalize())
        meshes.append(meshio.xdmf.main.XdmfReader(source).read_xdmf3(single))
        for (tags,) in meshes[-1].cell_data.values():
            for tag in set(tags.ravel().tolist()) if not (tags % 1).any() else ():
                sets.setdefault(f"{tag:.0f}", {})[len(meshes) - 1] = (
                    tags.ravel() == tag
                ).nonzero()[0]
    members = {name: [x.get(i, []) for i in range(len(meshes))] for name, x in sets.items()}
    return meshio.Mesh(meshes[0].points, [x.cells[0] for x in meshes], cell_sets=members)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
