"""Compile the kernels as CuPy does, with no device, and read what came out."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from importlib.metadata import distribution
from typing import NamedTuple

from gpuscan._engines.cuda import program

# What CuPy adds to the options that it is given.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


class Architecture(NamedTuple):
    """The limits of one multiprocessor, from the CUDA C++ Programming Guide."""

    examples: str
    shared_kib: int
    warps: int
    blocks: int
    reserved_bytes: int = 1024  # of shared memory, per block


ARCHITECTURES = {
    75: Architecture("T4", 64, 32, 16, reserved_bytes=0),
    80: Architecture("A100", 164, 64, 32),
    86: Architecture("A10, RTX 30", 100, 48, 16),
    89: Architecture("L4, RTX 40", 100, 48, 24),
    90: Architecture("H100", 228, 64, 32),
    120: Architecture("RTX 50", 100, 48, 24),
}


class Usage(NamedTuple):
    registers: int
    static_shared: int
    spilled: int  # bytes of a thread's stack frame


class Compiled(NamedTuple):
    ptx: str
    cubin: bytes
    log: str

    def usage(self):
        """What each kernel needs, as the assembler reports it."""
        found = {}
        for part in self.log.split("Compiling entry function '")[1:]:
            shared = re.search(r"(\d+) bytes smem", part)
            found[part.split("'")[0]] = Usage(
                int(re.search(r"Used (\d+) registers", part)[1]),
                int(shared[1]) if shared else 0,
                int(re.search(r"(\d+) bytes stack frame", part)[1]),
            )
        return found

    def disassembly(self):
        """The machine code, with the source line and inlining of each instruction."""
        [tool] = [f for f in distribution("nvidia-cuda-nvdisasm").files if f.name == "nvdisasm"]
        with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
            file.write(self.cubin)
            file.flush()
            command = [tool.locate(), "--print-code", "--print-line-info-inline", file.name]
            return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@cache
def _library(release):
    name = {12: "nvidia-cuda-nvrtc-cu12", 13: "nvidia-cuda-nvrtc"}[release]
    files = {file.name: file.locate() for file in distribution(name).files}
    [builtins] = [path for file, path in files.items() if file.startswith("libnvrtc-builtins.so")]
    ctypes.CDLL(builtins)  # NVRTC opens it by name
    return ctypes.CDLL(files[f"libnvrtc.so.{release}"])


@cache
def compile_for(architecture, appended="", release=13):
    """The kernels, and any source appended to them, for sm_<architecture>."""
    nvrtc, handle = _library(release), ctypes.c_void_p()
    options = [*program.compiler_options(), *CUPY_OPTIONS, f"-arch=sm_{architecture}"]
    # Without the last option a cached result comes back with no report.
    options += ["--ptxas-options=-v", "--generate-line-info", *["--no-cache"] * (release > 12)]
    source = (program.SOURCE.read_text() + appended).encode()

    def output(what):
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{what}Size")(handle, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{what}")(handle, buffer)
        return buffer.raw

    assert nvrtc.nvrtcCreateProgram(ctypes.byref(handle), source, b"scan.cu", 0, None, None) == 0
    try:
        listed = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
        failed = nvrtc.nvrtcCompileProgram(handle, len(options), listed)
        log = output("ProgramLog").decode()
        assert not failed, log
        return Compiled(output("PTX").decode(), output("CUBIN"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(handle))


def resident_blocks(architecture, usage, launch):
    """How many blocks of a launch one multiprocessor holds."""
    limits, warps = ARCHITECTURES[architecture], launch.threads * launch.teams // 32
    shared = usage.static_shared + launch.shared_bytes + limits.reserved_bytes
    # Four schedulers have 16,384 registers each, and hand them out 256 at a time.
    warps_by_registers = 4 * (16_384 // (-(-usage.registers // 8) * 256))
    return min(
        limits.blocks,
        min(limits.warps, warps_by_registers) // warps,
        limits.shared_kib * 1024 // max(256, -(-shared // 256) * 256),
    )
