import subprocess
import sys

import numpy as np
import pytest

from sdrcoop.errors import InputError
from sdrcoop.routing import Network


def test_db_becomes_linear_with_no_link_for_nan_and_nothing_on_the_diagonal():
    made = Network.from_db("abc", [[99, 10, np.nan], [-np.inf, np.inf, 0], [20, -10, 0]])
    np.testing.assert_allclose(made.snr, [[0, 10, 0], [0, 0, 1], [100, 0.1, 0]])


def test_positions_follow_the_path_loss_law():
    made = Network.from_positions("ab", [(0, 0, 0), (3, 4, 12)], path_loss_exponent=3, snr_at_1m_db=20)
    np.testing.assert_allclose(made.snr, [[0, 100 / 13**3], [100 / 13**3, 0]])


def test_subset_reorders_and_scaled_adds_decibels():
    made = Network(("a", "b", "c"), np.arange(9.0).reshape(3, 3)).subset(["c", "a"]).scaled(10)
    assert made.names == ("c", "a")
    np.testing.assert_allclose(made.snr, [[0, 60], [20, 0]])


def test_the_matrix_is_a_read_only_copy():
    given = np.ones((2, 2))
    made = Network(("a", "b"), given)
    assert given[0, 0] == 1
    assert not made.snr.flags.writeable


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network(("a", "a"), np.ones((2, 2))), "used twice"),
        (lambda: Network(("a", "b>c"), np.ones((2, 2))), "contains '>'"),
        (lambda: Network(("a", "b"), np.ones((2, 3))), "square"),
        (lambda: Network(("a", "b"), [[0, -1], [1, 0]]), "from 'a' to 'b'"),
        (lambda: Network(("a", "b"), [[0, 1], [np.nan, 0]]), "from 'b' to 'a'"),
        (lambda: Network(("a", "b"), [[0, 1j], [1, 0]]), "real numbers"),
        (lambda: Network.from_db("ab", [[0, 5000], [1, 0]]), "at most"),
        (lambda: Network.from_positions("abc", [0, 1, 0]), "'a' and 'c' are at the same position"),
        (lambda: Network.from_positions("ab", [0, np.nan]), "finite"),
        (lambda: Network.from_positions("ab", [0, 1], np.nan), "exponent"),
        (lambda: Network.from_positions("ab", [0, 1]).scaled(np.nan), "change of power"),
        (lambda: Network.from_positions(["alpha", "b"], [0, 1]).index("Alpa"), "Did you mean 'alpha'"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_importing_routing_loads_no_heavy_library():
    code = "import sys, sdrcoop.routing; print(*{'scipy', 'clarabel', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
