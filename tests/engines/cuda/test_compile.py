"""Layer 1: NVRTC compiles the kernels for every architecture, and the host calls them rightly."""

import itertools
import re

import numpy as np
import pytest

from gpuscan._core.figures import figures_dtype
from gpuscan._engines.cuda.layout import BATCH, POINTERS, SIZE_OF
from gpuscan._engines.cuda.program import C_TYPES, KERNELS
from tests.engines.cuda import model
from tests.engines.cuda.machine_code import INNER_LOOPS, copies_of
from tests.engines.cuda.nvrtc import ARCHITECTURES, compile_for, resident_blocks

pytestmark = pytest.mark.cuda_tools

MODELLED = [gpu.architecture for gpu in model.GPUS.values()]


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_launch_fits_without_spills(architecture):
    usage = compile_for(architecture).usage()
    assert sorted(usage) == sorted(KERNELS)
    assert {name: kernel.spilled for name, kernel in usage.items() if kernel.spilled} == {}
    launched = set()
    for dtype, samples in itertools.product("Bhfd", [1, 216, 1000, 3650, 10**5]):
        for launch in model.launches(np.dtype(dtype), samples, curves=9):
            launched.add(launch.kernel)
            # More than 48 KiB would have to be asked for.
            assert usage[launch.kernel].static_shared + launch.shared_bytes <= 48 << 10
            assert resident_blocks(architecture, usage[launch.kernel], launch) >= 2
    assert launched == set(KERNELS)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_each_kernel_takes_one_batch_by_value(architecture):
    entries = re.findall(r"\.entry (\w+)\(\s*(.*?)\s*\)", compile_for(architecture).ptx, re.S)
    assert dict(entries) == {
        name: f".param .align {BATCH.alignment} .b8 {name}_param_0[{BATCH.itemsize}]"
        for name in KERNELS
    }


@pytest.mark.parametrize("architecture", MODELLED)
def test_short_series_can_fill_three_quarters_of_a_t4_and_half_of_a_larger_device(architecture):
    for dtype, samples in itertools.product("Bhfd", [30, 216, 256]):
        for launch in model.launches(np.dtype(dtype), samples, curves=9):
            assert model.occupancy(architecture, launch) >= (0.75 if architecture == 75 else 0.5)


def test_the_oldest_nvrtc_compiles_them_for_a_v100():
    assert sorted(compile_for(70, release=12).usage()) == sorted(KERNELS)


def assertions(struct, dtype):
    """C++ that compiles only if a struct is laid out as a NumPy type is."""
    lines = [f"static_assert(sizeof({struct}) == {dtype.itemsize});"]
    for name, (field, offset) in dtype.fields.items():
        kind = f"decltype({struct}::{name})"
        test = f"pointer<{kind}>" if name in POINTERS else f"same<{kind}, {C_TYPES[field.str[1:]]}>"
        lines.append(f"static_assert({test} && __INTADDR__(&(({struct}*)0)->{name}) == {offset});")
    return "\n".join(lines)


def compile_with_layout(batch):
    source = """
        template <class, class> constexpr bool same = false;
        template <class T> constexpr bool same<T, T> = true;
        template <class> constexpr bool pointer = false;
        template <class T> constexpr bool pointer<T*> = true;
    """
    source += assertions("Batch", batch) + assertions("Figures", figures_dtype())
    source += "".join(f"static_assert(sizeof({name}) == {n});" for name, n in SIZE_OF.items())
    source += "".join(f"static_assert(same<decltype({name}), void(Batch)>);" for name in KERNELS)
    return compile_for(75, source)


def test_the_host_and_the_kernels_agree_on_every_field():
    assert compile_with_layout(BATCH).cubin


@pytest.mark.parametrize("fault", ["type", "order"])
def test_a_wrong_field_is_noticed(fault):
    fields = [(name, BATCH[name]) for name in BATCH.names]
    if fault == "type":
        fields[BATCH.names.index("step")] = ("step", np.int64)
    else:
        fields[-2:] = fields[:-3:-1]
    with pytest.raises(AssertionError, match="static assertion failed"):
        compile_with_layout(np.dtype(fields, align=True))


def test_no_sample_is_flushed_to_zero_or_rounded_by_fma():
    entries = compile_for(75).ptx.split(".entry ")[1:]
    ptx = "".join(entry for entry in entries if not entry.startswith("find_period"))
    assert "mul.rn.f64" in ptx  # with a stated rounding, the assembler may not fuse it either
    assert not re.findall(r"\b(?:fma\S*|mul|add|sub)\.f64|cvt\S*\.f64\.f32|cvt\S*\.f32\.f64", ptx)


@pytest.mark.parametrize("architecture", MODELLED)
@pytest.mark.parametrize("kernel", ["search_first", "search_rest"])
@pytest.mark.parametrize("name", INNER_LOOPS)
def test_inner_loops_are_short_and_have_no_division_floats_or_spills(name, kernel, architecture):
    loops = copies_of(name, architecture, kernel)
    assert loops
    for loop in loops:
        assert 4 < loop.per_turn() < 40
        slow = r"D(ADD|MUL|FMA|SETP)|MUFU|CALL|I2F|F2|F(ADD|MUL|FMA)|LDL|STL"
        assert not [step.text for step in loop.body if re.match(slow, step.opcode)]
