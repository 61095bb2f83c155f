# The default scheduler solves a linear program each round, which is slow with hundreds of jobs.
scheduler: greedy
show-failed-logs: true
rerun-incomplete: true
