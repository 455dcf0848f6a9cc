import subprocess
import sys

from matplotlib.lines import Line2D

from intercell.scenario.variants import PLACEBO
from intercell.schemes.registry import BUILT_IN
from testbed.report.canvas import scheme_style
from testbed.report.palette import BUILT_IN_LOOKS, look


def test_color_marker_and_dashes_each_tell_all_built_in_schemes_apart() -> None:
    assert tuple(BUILT_IN_LOOKS) == BUILT_IN
    for trait in zip(*map(look, BUILT_IN), strict=True):
        assert len(set(trait)) == len(BUILT_IN)


def test_a_users_scheme_never_looks_like_a_built_in_one() -> None:
    taken = {trait for name in BUILT_IN for trait in look(name)}
    for name in (f"mine-{number}" for number in range(200)):
        assert not taken & set(look(name))
        Line2D([], [], **scheme_style(name))


def test_a_look_is_the_same_in_another_process_and_needs_no_numpy() -> None:
    code = "import sys, testbed.report.palette as p; print(p.look('mine'), 'numpy' in sys.modules)"
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert shown == f"{look('mine')} False\n"


def test_a_placebo_has_the_color_of_its_scheme_and_another_marker():
    own, placebo = look("benefit"), look("benefit" + PLACEBO)
    assert placebo.color == own.color
    assert placebo.marker != own.marker
