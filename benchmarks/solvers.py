"""Water-filling against a general solver."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import cycle

import cvxpy as cp
import numpy as np

from benchmarks.timing import Finding, call_us, in_turn
from intercell.solvers.waterfilling import water_fill


def water_filling() -> Iterator[Finding]:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    gamma, cap = np.random.default_rng(0).exponential(size=(2, 250, 50))
    gamma_in = cp.Parameter(50, nonneg=True)
    cap_in = cp.Parameter(50, nonneg=True)
    power = cp.Variable(50, nonneg=True)
    rate = cp.sum(cp.log1p(cp.multiply(gamma_in, power)))
    problem = cp.Problem(cp.Maximize(rate), [cp.sum(power) <= 20, power <= cap_in])
    cases = cycle(list(zip(gamma, cap, strict=True)))

    def general() -> None:
        gamma_in.value, cap_in.value = next(cases)
        with suppress(cp.SolverError):  # it gives up on a rare case, after about the usual time
            problem.solve()

    def single() -> None:
        one_gamma, one_cap = next(cases)
        water_fill(one_gamma, 20.0, one_cap)

    batch = partial(water_fill, gamma, 20.0, cap)
    theirs, one, all_ = in_turn(
        call_us(general, 50), call_us(single, 2000), call_us(batch, 50), turns=5
    )
    for work, us in (("singly", one), ("in a batch of 250", all_ / 250)):
        beside = f"{theirs / us:.0f}× the speed of CVXPY"
        yield Finding(f"Water-filling {work}", f"{us:.1f} µs", beside)
