"""All that is decided before anything is written. A run and a dry run share it."""

from dataclasses import dataclass

from gpuscan._engines.choice import check_engine_name
from gpuscan._io.paths import find_files
from gpuscan._jobs import staging
from gpuscan._jobs.budget import Budget
from gpuscan._jobs.formats import read_state
from gpuscan._jobs.grid import Index
from gpuscan._jobs.job import Job
from gpuscan._jobs.output import Output
from gpuscan._jobs.plan import Plan, least_room, make_plan, too_small
from gpuscan._jobs.record import Record, make_record, plainly_same, with_targets
from gpuscan._jobs.targets import Target, open_targets


@dataclass(frozen=True)
class Prepared:
    """A job that has something to do."""

    record: Record
    targets: list[Target]
    resume: bool


def check_paths(job: Job, output: Output) -> tuple[str, ...]:
    """Refuse paths that cannot work, and return the input files."""
    check_engine_name(job.engine)
    output.check_folder()
    found = find_files(job.inputs)
    # A glob or a folder may take in the last run's result, which the readers leave out.
    files = tuple(file for file in found if not output.is_own(file)) or tuple(found)
    output.refuse_inputs(files)
    if job.scratch:
        staging.check_folder(staging.scratch_folder(output, job.scratch), files)
    return files


def prepare(job: Job, output: Output, files: tuple[str, ...]) -> Prepared | None:
    """Apply the rules on existing outputs, and open the inputs. None if there is nothing to do."""
    output.refuse_strangers(job.overwrite)
    record, state = make_record(job, files), read_state(output.path)
    if state and state.complete and not job.overwrite and plainly_same(state.record, record):
        if job.update:
            return None
        raise output.finished_already()
    targets = open_targets(job)
    record = with_targets(record, targets)
    if output.is_current(job, record):
        return None
    if output.format == "geotiff":
        from gpuscan._jobs.geotiff import check_fits

        check_fits(targets)
    return Prepared(record, targets, output.may_resume(job, record))


def make_plans(
    job: Job, output: Output, prepared: Prepared, budget: Budget
) -> list[tuple[Plan, int]]:
    """Each variable's plan and its finished tiles. Refuses too little memory or scratch."""
    from gpuscan._jobs.store import progress_of

    targets = prepared.targets
    stored: list[tuple[Index | None, int, int]] = [(None, 0, 0)] * len(targets)
    if prepared.resume:
        stored = list(progress_of(output.store(), targets))
    least = max(least_room(t, tile) for t, (tile, _, _) in zip(targets, stored, strict=True))
    least = max(least, budget.afterwards)
    if budget.room < least:
        raise too_small(budget, least)
    plans = [
        (make_plan(target, budget, tile, left), done)
        for target, (tile, done, left) in zip(targets, stored, strict=True)
    ]
    if needed := max(plan.scratch for plan, _ in plans):
        staging.check_space(staging.scratch_folder(output, job.scratch), needed)
    return plans
