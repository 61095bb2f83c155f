executor: slurm
jobs: 100
# Without this, a job's threads would be cut to the cores of the machine that submits it.
cores: 1600
local-cores: 2
# Each retry asks for more memory and time.
retries: 2
latency-wait: 60
keep-going: true
