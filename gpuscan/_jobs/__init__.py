"""From a job to a written result: the plan, the resumable store, the writers and clusters."""
