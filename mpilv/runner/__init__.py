"""A run from start to end.

job, options                what is asked for
session                     one run, as each rank goes through it
coordinator                 what rank 0 does besides: it sets rounds of work up, and ends them
agreement                   checks that all ranks ask for the same
choosing                    the schedule for `auto`, and hints at a faster one
output                      gets the results file ready: new, resumed or extended
earlier_files               lets a file of an earlier release go on as it was begun
extension                   which tasks stand in a job with more tasks or steps
kept_states                 what the others go on from
rounds                      what a job with `[until]` runs next, and when it has enough
workloads                   joins a job to its tasks, and fits it to ranks, memory and disk
observables                 gets the user's functions ready to be recorded
same_functions              checks that they are those that a file was begun with
kernels                     reads a user's kernel, and checks that it is the file's
in_memory                   a whole job in this process, with no file
stepping                    one realization, state by state
stopping, deadline          why and when to stop
progress                    how far the run has come
local_ranks                 starts ranks on this machine
handing_over                gives them the user's functions
control_folder              how their starter stops them, and hears of their errors
dry_run, trial              what a run would take
file_system                 tries a folder's locks, and ranks' writes to one page
slurm/                      hands a job to Slurm, and queues it again
"""
