"""What `render` draws."""

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, build_allocation
from ofdma_env.render.canvas import TRACK
from ofdma_env.render.panels import GRID, METERS, QUEUES, flow_colours
from ofdma_env.scenario import preset_names
from tests.helpers import EVERYTHING, periodic, small_cell, started


def area(picture, box, colour):
    panel = picture[box.top : box.bottom, box.left : box.right]
    return (panel == colour).all(axis=-1).sum()


def test_the_grid_is_coloured_as_the_shares_were():
    cell = small_cell({}, {}, resources=2, slots=4)
    env, _ = started(cell, action="allocation", render_mode="rgb_array")
    for _ in range(30):
        env.step(build_allocation([[1, 0.25], [0, 0.5]]))
    areas = np.array([area(env.render(), GRID, c) for c in (*flow_colours(cell), TRACK)])
    assert areas / areas.sum() == pytest.approx([5 / 8, 2 / 8, 1 / 8], abs=0.03)
    env.reset()
    assert area(env.render(), GRID, flow_colours(cell)[0]) == 0


def test_the_bars_of_a_neglected_queue_and_meter_grow_with_them():
    cell = small_cell(periodic(1, deadline_s=0.04), {"qos": {"min_rate_bps": 1e5}})
    env, _ = started(cell, action="assignment", render_mode="rgb_array")
    (queued, owed), heights = flow_colours(cell), []
    for _ in range(2):
        for _ in range(15):
            env.step([2])
        heights.append([area(env.render(), *bar) for bar in ((QUEUES, queued), (METERS, owed))])
    assert np.divide(*heights) == pytest.approx([16 / 31, 15 / 30], abs=0.04)


@pytest.mark.parametrize("scenario", [*preset_names(), EVERYTHING], ids=lambda s: str(s)[:10])
def test_drawing_changes_nothing_and_a_batch_draws_each_env(scenario):
    drawn, plain = (OFDMAVectorEnv(2, scenario, render_mode=m) for m in ("rgb_array", None))
    single, _ = started(scenario, seed=1, render_mode="rgb_array")
    np.testing.assert_equal(drawn.reset(seed=0), plain.reset(seed=0))
    for _ in range(2):
        actions = drawn.action_space.sample()
        np.testing.assert_equal(drawn.step(actions), plain.step(actions))
        single.step(actions.reshape(2, -1)[1])
        np.testing.assert_equal(drawn.render()[-1], single.render())
    assert plain.render() is None


def test_a_window_follows_each_step_and_needs_a_display(monkeypatch, caplog):
    pyplot.switch_backend("agg")
    pyplot.close("all")  # any that another test has left
    started("mixed", render_mode="human")[0].step(np.zeros(16))
    assert caplog.text.count("needs a display") == 1
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    monkeypatch.setattr(pyplot.Figure, "show", lambda _: None)
    (shown, _), (drawn, _) = (started("mixed", render_mode=m) for m in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.step(np.zeros(16))
    np.testing.assert_equal(np.asarray(pyplot.gcf().images[0].get_array()), drawn.render())
    assert shown.render() is None
    shown.close()
    assert pyplot.get_fignums() == []


def test_a_wrong_mode_or_order_is_named():
    with pytest.raises(InputError, match="choose from rgb_array, human"):
        OFDMAEnv(render_mode="rgb")
    with pytest.raises(gym.error.ResetNeeded):
        OFDMAEnv(render_mode="rgb_array").render()
