#!/usr/bin/env bash
# Runs the example through a one-node SLURM on a private loopback, cancels one job on the way, and
# compares the tables with a local run. Needs root, and Debian's slurm-wlm, munge and iproute2.
set -euo pipefail
if [ "${1:-}" != inside ]; then
    exec unshare --net --mount "$0" inside
fi

tests=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
host=$(hostname -s)
mkdir -p "$scratch"/{etc,state,spool,munge,study}
chmod 755 "$scratch"
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
# The job-step plugin ignores SLURM_CONF, so the file must be at its usual place.
mount --bind "$scratch/etc" /etc/slurm
cat >"$scratch/etc/slurm.conf" <<CONF
ClusterName=rlskat
SlurmUser=root
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge/socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/controller.pid
SlurmdPidFile=$scratch/node.pid
ProctrackType=proctrack/linuxproc
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=600
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=ALL Default=YES State=UP
CONF

started=()
finish() {
    scancel --partition test || true
    for pid in "${started[@]}"; do
        kill "$pid" 2>/dev/null && wait "$pid" || true
    done
    rm -rf "$scratch"
}
trap finish EXIT
start() {
    "$@" >>"$scratch/daemons.log" 2>&1 &
    started=($! "${started[@]}")
}
(umask 077 && head -c 128 /dev/urandom >"$scratch/munge/key")
start munged --foreground --key-file="$scratch/munge/key" --socket="$scratch/munge/socket" \
    --pid-file="$scratch/munge/pid" --seed-file="$scratch/munge/seed"
sleep 1
start slurmctld -D -c
start slurmd -D
timeout 60 bash -c 'until [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; do sleep 1; done'

cancel_one() {
    until job=$(squeue -h -t running -o '%i %k' | awk '/rule_kernel/ {print $1}') && [ -n "$job" ]; do
        sleep 0.5
    done
    scancel "$job" && touch "$scratch/cancelled"
}
start cancel_one

cd "$scratch/study"
rlskat init .
timeout -k 10 1500 rlskat run --profile slurm --cores 2 --jobs 4 --slurm-no-account \
    --default-resources slurm_partition=test --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2
test -e "$scratch/cancelled"
rlskat run --cores 2 --quiet all --config outdir=local
python "$tests/same_tables.py" local results
