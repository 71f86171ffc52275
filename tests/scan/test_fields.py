"""The lattice beneath a field's coarser cause."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from gpuscan import Cause
from gpuscan._engines.cpu.levels import lattice_steps
from gpuscan._method.reach import within_reach
from gpuscan._read.arrays import array_source
from gpuscan._scan import fields
from gpuscan._scan.scan import make_scan


def drawn(rng, dtype):
    """On a lattice or not, with pile-ups or far values or neither."""
    x = rng.normal(rng.choice([0, 15, 280]), 2, rng.choice([8, 50, 1000]))
    if rng.random() < 0.8:
        step = 10 ** rng.uniform(-4, 0)
        x = np.rint(x / step) * step + rng.random()
    if rng.random() < 0.3:
        x = np.maximum(x, np.quantile(x, 0.3) + 1e-3)
    if rng.random() < 0.3:
        x[:2] = rng.choice([-999.9, 1e20, 0], 2)
    return x.astype(dtype)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_the_kernel_finds_the_lattice_of_the_reference(dtype):
    rng = np.random.default_rng(0)
    with np.errstate(over="ignore"):
        series = [x[np.isfinite(x)] for x in (drawn(rng, dtype) for _ in range(150))]
    wanted = [reach.unit * reach.on_lattice for reach in map(within_reach, series)]
    assert list(lattice_steps(series)) == wanted
    assert 0 < np.count_nonzero(wanted) < len(wanted)


def test_the_cpu_engine_leaves_no_field_of_floats_to_the_reference(monkeypatch):
    rng = np.random.default_rng(1)
    steps = np.linspace(0.05, 0.07, 10)[:, None]
    values = np.rint(np.rint(rng.normal(15, 2, (10, 4000)) / 0.37) * 0.37 / steps) * steps
    values[:, ::7] = np.nan
    source = array_source(xr.DataArray(values, dims=["time", "x"]), "scan")
    quick = fields.fields_of(make_scan(source))
    plain = replace(quick, scan=replace(quick.scan, engine="numpy"))
    _, wanted = fields.judge_fields(plain, values)
    monkeypatch.setattr(fields, "within_reach", lambda _: pytest.fail("the reference ran"))
    records, found = fields.judge_fields(quick, values)
    assert np.isin(records["cause"], (Cause.hidden, Cause.table)).sum() >= 8
    np.testing.assert_array_equal(found, wanted)
    np.testing.assert_allclose(found, steps)
