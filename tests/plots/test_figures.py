"""The pictures."""

from known import sines, slab

import fdinverse as fdi
from adaptivity import Box, mesh_shape
from fdinverse.plots.figures import save_figure, setting
from fdinverse.run.snapshot import Snapshot


def test_users_names_stay_text_in_pictures(tmp_path):
    name = r"$\frac{a_ $"
    domain = mesh_shape(Box((0, 0), (1, 1)), {name: slab(0.2, 0.6)})
    problem = fdi.Problem(domain, data=fdi.Field(sines), penalty=fdi.L2(region=name))
    result = fdi.solve(problem, alpha=1, max_vertices=domain.vertices)
    figure = setting(
        Snapshot.of(problem, result.source, result.state),
        {name: domain.cells_in(name)},
        name,
        {name: domain.facets_in("top")},
    )
    save_figure(figure, tmp_path / "check.png")
    assert figure.get_suptitle() == name and any(name in axes.get_title() for axes in figure.axes)
