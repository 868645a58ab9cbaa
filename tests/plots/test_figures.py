"""The pictures."""

import numpy as np
import pytest
from known import sines, slab

import fdinverse as fdi
from adaptivity import Box, mesh_shape
from fdinverse.plots.page import save_figure
from fdinverse.plots.setting import setting


def test_users_names_stay_text_in_pictures(tmp_path):
    name = r"$\frac{a_ $"
    domain = mesh_shape(Box((0, 0), (1, 1)), {name: slab(0.2, 0.6)})
    problem = fdi.Problem(domain, data=fdi.Field(sines), penalty=fdi.L2(region=name))
    result = fdi.solve(problem, alpha=1, max_vertices=domain.vertices)
    figure = setting(
        result.snapshot(),
        {name: domain.cells_in(name)},
        {name: domain.facets_in("top")},
        name,
        "source",
    )
    save_figure(figure, tmp_path / "check.png")
    assert figure.get_suptitle() == name and any(name in axes.get_title() for axes in figure.axes)


def overview_of(problem, alpha):
    result = fdi.solve(problem, alpha=alpha, max_vertices=problem.domain.vertices)
    figure = fdi.plot(result)
    figure.draw_without_rendering()
    return result, [axes for axes in figure.axes if axes.get_title()]


def assert_ticks_apart(axes):
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        shown = [x for x in axis.get_major_ticks() if low <= x.get_loc() <= high]
        boxes = [tick.label1.get_window_extent() for tick in shown]
        assert len(boxes) > 1 and not any(
            a.overlaps(b) for a, b in zip(boxes, boxes[1:], strict=False)
        )


def test_maps_have_true_proportions_whole_coordinates_and_sensors():
    domain = mesh_shape(Box((512_000, 5_403_000), (514_000, 5_404_000)))
    points = [(512_500, 5_403_300), (513_500, 5_403_700)]
    sensors = fdi.Sensors(points, [1, 5], names=["$a_", r"$\b"])
    result, panels = overview_of(fdi.Problem(domain, data=sensors, penalty=fdi.L2()), 1e3)
    for axes in panels:
        box = axes.get_window_extent()
        assert box.width / box.height == pytest.approx(2, rel=0.01)
        assert "5,403,000" in [label.get_text() for label in axes.get_yticklabels()]
        assert any(np.array_equal(x.get_offsets(), points) for x in axes.collections)
        assert_ticks_apart(axes)
    assert sorted(text.get_text() for text in panels[1].texts) == sorted(sensors.names)
    values = result.source.dat.data_ro  # of one sign
    assert panels[2].collections[0].get_clim() == pytest.approx((values.min(), values.max()))


@pytest.mark.slow
def test_a_thin_slab_is_seen_from_above():
    problem = fdi.load("chip", "source.nonnegative=false")
    _, panels = overview_of(problem, 1e-3)
    assert [axes.get_title().endswith("from above") for axes in panels] == [True] * 3
    (image,) = panels[0].images
    assert np.array_equal(image.get_array(), problem.data.values) and image.origin == "upper"
    assert_ticks_apart(panels[2])
