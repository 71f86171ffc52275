"""Find the kernels' inner loops in their machine code."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpuscan._engines.cuda.program import SOURCE
from tests.engines.cuda.nvrtc import compile_for

# The file and function of each inner loop, which is the first one under a `#pragma unroll`.
INNER_LOOPS = {
    "edges": ("bins.cuh", "sum_by_edges"),
    "doubles": ("bins.cuh", "sum_by_doubles"),
    "guide": ("bins.cuh", "sum_by_guide"),
    "walk": ("bins.cuh", "sum_by_walking"),
}


class Instruction(NamedTuple):
    text: str
    lines: tuple[tuple[str, int], ...]  # (file, line), and each that it was inlined at

    @property
    def opcode(self):
        return re.sub(r"^@\S+\s+", "", self.text).split()[0]


class Loop(NamedTuple):
    body: list[Instruction]
    turns: int  # of the source's loop, in one pass

    def per_turn(self):
        return len(self.body) / self.turns


@cache
def kernels(architecture):
    """Each kernel's instructions, and the ranges of them that its backward branches enclose."""
    found = {}
    for section in re.split(r"^\.text\.", compile_for(architecture).disassembly(), flags=re.M)[1:]:
        code, loops, labels, lines, pending = [], [], {}, (), []
        for row in section.splitlines():
            if place := re.search(r'//## File "(.*?)", line (\d+)', row):
                pending.append((Path(place[1]).name, int(place[2])))
            elif label := re.match(r"(\.L_x_\d+):", row):
                labels[label[1]] = len(code)
            elif instruction := re.match(r"\s+/\*\w+\*/\s+(.*?)\s*;", row):
                lines, pending = tuple(pending) or lines, []
                code.append(Instruction(instruction[1], lines))
                if (target := re.search(r"BRA.*\((\.L_x_\d+)\)", row)) and target[1] in labels:
                    loops.append(slice(labels[target[1]], len(code)))
        found[section.split(":")[0]] = code, loops
    return found


def source_of(name):
    """An inner loop's file, the lines of its body, and how often it is unrolled."""
    file, function = INNER_LOOPS[name]
    rows = (SOURCE.parent / file).read_text().splitlines()
    start = next(i for i, row in enumerate(rows) if f" {function}(" in row)
    pragma = next(i for i in range(start, len(rows)) if rows[i].startswith("#pragma unroll"))
    closing = rows[pragma + 1].split("for")[0] + "}"
    return file, range(pragma + 3, rows.index(closing, pragma) + 1), int(rows[pragma].split()[-1])


def copies_of(name, architecture, kernel="search_rest"):
    """Every compiled form of an inner loop, shortest first, without the unrolling's remainders."""
    file, body, unrolled = source_of(name)
    code, loops = kernels(architecture)[kernel]
    copies = {}  # by where the loop was inlined, and whether it reads the levels from global memory
    for loop in loops:
        lines = code[loop][-1].lines  # of the branch
        for i, (branch_file, line) in enumerate(lines):
            if branch_file == file and body.start - 1 <= line < body.stop:
                loads = [step.opcode for step in code[loop] if step.opcode.startswith("LDG")]
                form = lines[i + 1 :], any("CONSTANT" not in load for load in loads)
                copies[form] = max(copies.get(form, []), code[loop], key=len)
    return [Loop(body, unrolled) for body in sorted(copies.values(), key=len)]
