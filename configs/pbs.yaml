# Many nodes on PBS Professional or OpenPBS:  gpuscan submit pbs.yaml
# Only the batch scripts have been checked: this has not run on PBS. docs/jobs.md lists every key.
inputs: archive/*.nc
output: flags.zarr
map: flags.png
update: true
memory: 8GB             # for each worker

cluster:
  kind: pbs
  workers: 20
  min_workers: 2
  cores: 4
  walltime: 04:00:00
  # gpus: 1             # for each worker, with engine: cuda
  # queue: normal
  # account: my-project
  # directives: [-l place=scatter]
