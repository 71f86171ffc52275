"""An output and the files beside it: what may be replaced, and how the result appears whole."""

import os
import shutil
from pathlib import Path

from gpuscan._core.errors import InputError
from gpuscan._core.figures import FORMAT_VERSION
from gpuscan._options.job import Job
from gpuscan._read.archive.paths import Listing
from gpuscan._store.formats import PROGRESS, State, format_by_name, read_state
from gpuscan._store.new_files import check_folder
from gpuscan._store.record import Record, changes


class Output:
    """The paths that belong to one output. Only the holder of its lock may change them."""

    def __init__(self, given: str) -> None:
        if not given:
            raise InputError("No output is given; add -o flags.zarr, or a .nc or .tif path.")
        if "://" in given:
            raise InputError(f"Cannot write {given}; give a path on this machine.")
        self.name = Path(os.path.expanduser(given))
        self.format = format_by_name(self.name)
        self.path = Path(os.path.realpath(self.name))
        self.partial = self.path.with_name(f"{self.path.name}.partial.zarr")
        self.lock, self.new, self._old, self._trash, self.keys = (
            self.path.with_name(f".{self.path.name}.gpuscan-{role}")
            for role in ("lock", "new", "old", "trash", "keys")
        )

    def check_folder(self) -> None:
        """Refuse a place where nothing can be written, without writing."""
        check_folder(self._trash, self.name)  # the longest name

    def less_own(self, files: Listing) -> Listing:
        """Without this output's result and its unfinished store, unless they are all there is."""
        own = {str(path) for path in (self.path, self.partial) if read_state(path)}
        others = Listing(file for file in files if files.real[file] not in own)
        return others if 0 < len(others) < len(files) else files

    def refuse_inputs(self, inputs: Listing) -> None:
        """Refuse an output that is an input, holds one, or lies in one."""
        owns = self.path, self.partial
        below = tuple(os.path.normcase(os.path.join(own, "")) for own in owns)
        inodes = {*map(_inode, owns)}
        above = {*map(os.path.normcase, self.path.parents)}
        for given, source in inputs.real.items():
            if "://" in given or (inode := _inode(source)) is None:
                continue
            if (source := os.path.normcase(source)) in above:
                raise InputError(
                    f"{self.name} would lie inside the input {given}; write it somewhere else."
                )
            if source.startswith(below) or inode in inodes:
                raise InputError(
                    f"Writing {self.name} would replace the input {given}; choose another path."
                )

    def refuse_strangers(self, overwrite: bool) -> None:
        """Refuse to replace what gpuscan did not write, but for a file with ``overwrite``."""
        if os.path.lexists(self.partial) and not read_state(self.partial):
            raise InputError(f"{self.partial} is in the way and is not gpuscan's; move it.")
        if not os.path.lexists(self.path) or read_state(self.path):
            return
        if not self.path.is_file():
            raise InputError(
                f"{self.name} is a {'folder' if self.path.is_dir() else 'special file'} and not a "
                "gpuscan result, so it is never replaced; choose another path."
            )
        if not overwrite:
            raise InputError(
                f"{self.name} exists and is not a gpuscan result; add --overwrite to replace it, "
                "or choose another path."
            )

    def store(self) -> Path:
        """Where tiles go: the output itself if that is Zarr and nothing finished is in the way."""
        state = read_state(self.path)
        if state and not state.complete and self.path.is_dir() and self.format.is_store:
            return self.path
        free = not os.path.lexists(self.path) and not os.path.lexists(self.partial)
        return self.path if free and self.format.is_store else self.partial

    def is_current(self, job: Job, record: Record) -> bool:
        """Whether there is nothing to do. Refuses a finished result that may not be replaced."""
        state = read_state(self.path)
        if job.overwrite or not state or not state.complete:
            return False
        found, old = changes(state.record, record), _is_older(state)
        if state.flat != job.flat:
            found.append(f"it was written {'with' if state.flat else 'without'} --flat")
        if job.update:
            return not found and not old
        if old and not found:
            raise InputError(
                f"{self.name} is complete, in an older format; add --update for today's figures."
            )
        raise self._differs(self.name, found) if found else self.finished_already()

    def may_resume(self, job: Job, record: Record) -> bool:
        """Whether the store holds work to keep. Refuses other work that may not be discarded."""
        store = self.store()
        if job.overwrite or not (state := read_state(store)):
            return False
        found = changes(state.record, record)
        if found and not job.update:
            raise self._differs(
                f"The unfinished {self.name if store == self.path else store}", found
            )
        return not found and not (job.update and _is_older(state))

    def finished_already(self) -> InputError:
        """The refusal of a run that would only repeat the result."""
        return InputError(
            f"{self.name} is complete already, from the same inputs and rule; add --overwrite to "
            "scan again, or --update to scan only when something has changed."
        )

    def recover(self) -> None:
        """Clear up after a run that was killed while it made, moved or removed something."""
        for leftover in self.new, self._trash, self.keys:
            remove(leftover)
        if os.path.lexists(self._old):
            if os.path.lexists(self.path):
                self.discard(self._old)
            else:
                self._old.rename(self.path)
        state = read_state(self.path)
        if state and state.complete:
            if self.path.is_dir():
                remove(self.path / PROGRESS)
            if read_state(self.partial) == state:
                self.discard(self.partial)

    def publish(self, whole: Path) -> None:
        """Put a finished file or store in the output's place."""
        if whole.is_file():
            with whole.open("r+b") as file:
                os.fsync(file.fileno())  # a shared file system may report a full quota only now
        if os.path.lexists(self.path) and (whole.is_dir() or self.path.is_dir()):
            self.path.rename(self._old)  # no portable call swaps folders in one step
            try:
                whole.rename(self.path)
            finally:
                self.recover()
        else:
            whole.replace(self.path)
        self.discard(self.partial)

    def discard(self, path: Path) -> None:
        """Remove a store in such a way that a kill leaves no part of it under its name."""
        if os.path.lexists(path):
            path.rename(self._trash)
            remove(self._trash)

    @staticmethod
    def _differs(what: object, found: list[str]) -> InputError:
        return InputError(
            f"{what} is from other inputs or another rule ({'; '.join(found)}); add --update or "
            "--overwrite to replace it, or choose another path."
        )


def _inode(path: str | Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _is_older(state: State) -> bool:
    return state.record.get("format", FORMAT_VERSION) < FORMAT_VERSION


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there. A link is not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
