"""Everything that a user may ask for, declared once. Flags and config keys are made from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import TYPE_CHECKING, Any

from gpuscan._core.errors import InputError
from gpuscan._core.option import option
from gpuscan._core.rule import Rule, whole_number
from gpuscan._core.sizes import parse_size
from gpuscan._options.gate import Gate
from gpuscan._options.reading import ReadOptions

if TYPE_CHECKING:
    from gpuscan._options.cluster import ClusterConfig

Progress = Callable[[str, int, int], None]
"""Called in the main thread with a stage, such as "scanning sst", the steps done, and all steps.
A stage may pause for another and go on."""

RIVALS = (("overwrite", "update"), ("var", "all_vars"), ("scheduler", "cluster"))
"""Options that contradict each other."""


@dataclass(frozen=True)
class Job:
    """The options of ``gpuscan scan``, in the order of its help. Other commands take some."""

    inputs: tuple[str, ...]
    output: str = option("", "The result: a .zarr, .nc or .tif path.", "PATH")
    flat: bool = option(False, "Lay a .nc result out for CDO: no groups, and windows as time.")
    map: str | None = option(None, "Also draw the result: a .png, .pdf or .svg path.", "PNG")
    report: str | None = option(None, "Also write a self-contained page: an .html path.", "HTML")
    overwrite: bool = option(False, "Replace outputs that exist.")
    update: bool = option(False, "Scan only if the inputs or the rule changed since the result.")
    gate: Gate = field(default_factory=Gate)
    var: tuple[str, ...] = option(
        (), "The variable, or its path among groups; needed if several fit.", "NAME"
    )
    all_vars: bool = option(False, "Scan every variable, each into its own group.")
    reading: ReadOptions = field(default_factory=ReadOptions)
    dim: tuple[str, ...] = option(
        (), "The dimensions that a series runs along. Default: time.", "NAME,..."
    )
    block: Mapping[str, int] = option({}, "Pool blocks of pixels, as in y=32,x=32.", "NAME=N,...")
    by: str | int | None = option(
        None, "Judge windows: year, month, season or a number of steps.", "WINDOW"
    )
    rule: Rule = field(default_factory=Rule)
    curves: int = option(0, "Also store each pixel's log posterior for 1 to M bins.", "M")
    engine: str = option(
        "auto", "cpu, cuda, numpy, or auto (the default): CUDA where it works.", "NAME"
    )
    memory: str | None = option(None, "Peak memory, as in 2GB; per worker on a cluster.", "SIZE")
    workers: int | None = option(None, "Threads. Default: the cores allowed.", "N")
    scratch: str | None = option(None, "Where data may be staged.", "DIR")
    scheduler: str | None = option(None, "A dask.distributed address or scheduler file.", "ADDRESS")
    cluster: "ClusterConfig | None" = None

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("No input is given; name a file, a glob or a folder.")
        for pair in RIVALS:
            if all(getattr(self, key) for key in pair):
                both = " and ".join(flag_of(key) if key in FLAGS else f"a {key}" for key in pair)
                raise InputError(f"{both} contradict each other; give one of them.")
        if (windows := self.gate.fail_in) != "all" and self.by is None:
            raise InputError(f"--fail-in {windows} tests windows; add --by, as in --by 30.")
        if windows == "last" and self.by in ("month", "season"):
            raise InputError(
                f"--by {self.by} pools the years, so no window is the newest; use --fail-in any, "
                "or --by year or a number of steps."
            )
        if self.workers is not None:
            whole_number("--workers", self.workers, 1, 100_000)
        if self.memory is not None:
            parse_size(self.memory)

    @property
    def on_cluster(self) -> bool:
        """Whether tiles are judged by Dask's workers, and not by threads of this process."""
        return bool(self.scheduler or (self.cluster and self.cluster.workers != 0))


@dataclass(frozen=True)
class Comparison(Job):
    """A job whose two ``inputs`` are an original and its copy."""

    copy_var: str | None = None


_PARTS: dict[str, Any] = {"gate": Gate, "reading": ReadOptions, "rule": Rule}


def _options() -> Iterator[Field]:
    for own in fields(Job):
        yield from fields(_PARTS[own.name]) if own.name in _PARTS else [own]


KEYS = {row.name: row for row in _options()}
"""The keys of a config, and the options of ``scan_files``."""

FLAGS = {key: row for key, row in KEYS.items() if row.metadata}


def make_job(options: Mapping[str, Any]) -> Job:
    """A job from the values of some ``KEYS``."""
    rest: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in options.items()}
    for name, part in _PARTS.items():
        rest[name] = part(**{f.name: rest.pop(f.name) for f in fields(part) if f.name in rest})
    return Job(rest.pop("inputs", ()), **rest)


def flag_of(key: str) -> str:
    """How an option is spelt on the command line."""
    return "--" + key.replace("_", "-")
