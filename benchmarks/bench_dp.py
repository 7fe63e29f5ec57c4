"""full and aggregate against the plain recursion, their growth, and their use of SIMD."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, build, fastest, in_child, solver, timed
from benchmarks.networks import chained_l17
from benchmarks.plain import plain_values
from reservoir_cli.engines.dp import hydropower_kernels
from reservoir_cli.engines.dp.decomposition import partition
from reservoir_cli.jit.backend.linking import assembly


def _full() -> Row:
    problem, found = build("h04"), []
    plain_values(build("h03"), [[0], [1], [2]], 3)
    plain = fastest(lambda: found.append(plain_values(problem, [[0], [1], [2], [3]], 11)), 2, False)
    solve = solver(problem, "full", levels=11)
    policy: Any = solve().policy
    np.testing.assert_allclose(policy.values[0], found[0], rtol=1e-12)
    ours = fastest(solve, 15)
    return Row("full on H04, against plain", timed(ours), timed(plain), plain / ours, at_least=60)


def _aggregate() -> Row:
    problem = build("l17")

    def subproblems() -> list[Any]:
        return [plain_values(problem, partition(problem, i, 11, 11)[0], 11) for i in range(17)]

    solve = solver(problem, "aggregate", levels=11)
    policy: Any = solve().policy
    for sub, expected in zip(policy.subproblems, subproblems(), strict=True):
        np.testing.assert_allclose(sub.values[0], expected, rtol=1e-12)
    ours, plain = fastest(solve, 15), fastest(subproblems, 3, False)
    return Row("aggregate on L17, against plain", timed(ours), timed(plain), plain / ours, 8)


def time_chained(copies: int) -> float:
    return fastest(solver(build(chained_l17(copies)), "aggregate", levels=11), 3)


def _growth() -> Iterator[Row]:
    (small, _), (large, peak) = in_child(time_chained, 1), in_child(time_chained, 10)
    what = "aggregate, 170 reservoirs against 17"
    yield Row(f"{what}: time", timed(large), timed(small), large / small, at_most=100)
    yield Row("aggregate, 170 reservoirs: memory", f"{peak:.0f} MB", "1 GB", peak / 1000, at_most=1)


def _simd() -> Row:
    """Count instructions in the loop that does most of the work: the one over tail actions."""
    sweep: Any = hydropower_kernels.sweep
    blocks = re.split(r"\n\.?LBB\w+:", assembly(sweep, sweep.signatures[0]))
    maximum = r"v?maxpd|fcmgt\.2d|fcmgt\s+v"
    loops = "".join(block for block in blocks if len(re.findall(maximum, block)) >= 2)
    wide = len(re.findall(r"(?:add|sub|mul|max|min)pd|f(?:add|sub|mul)(?:\.2d|\s+v)", loops))
    narrow = len(re.findall(r"(?:add|sub|mul|max|min)sd|f(?:add|sub|mul)\s+d", loops))
    bits = 512 if "zmm" in loops else 256 if "ymm" in loops else 128
    what = "Inner loops: share of arithmetic in SIMD"
    return Row(what, f"{wide} of {bits} bits", f"{narrow} scalar", wide / (wide + narrow or 1), 0.8)


def measure() -> Iterator[Row]:
    yield _full()
    yield _aggregate()
    yield from _growth()
    yield _simd()
