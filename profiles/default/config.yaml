# The default scheduler solves a linear program each round, which is slow with hundreds of jobs.
scheduler: greedy
show-failed-logs: true
rerun-incomplete: true
# rlskat takes its own lock on outdir, which a killed run does not leave behind.
nolock: true
