import re
import sys

import pytest

from benchmarks.archive_files import measure, write_archive
from gpuscan._core.sizes import parse_size


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_smallest_budget_holds_a_whole_run(tmp_path):
    write_archive(tmp_path / "a.nc", 6e7, 100, "int16", 3)
    scan = ["gpuscan", "scan", tmp_path / "a.nc", "-o", tmp_path / "b.nc", "--memory"]
    with pytest.raises(SystemExit, match="smallest") as refusal:
        measure(*scan, "1MB")
    least = re.findall(r"--memory (\w+)", str(refusal.value))[-1]
    run = measure(*scan, least)
    assert run.peak_bytes <= parse_size(least)
    assert run.most_reads in (1, 2)
