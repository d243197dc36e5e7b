#!/usr/bin/env bash
# Start a one-node Slurm cluster, and run two checks through the Slurm profile:
#   tables  a small simulated observation gives the same tables as a local run
#   scans   among 40 short scans, a job that wants several CPUs gets them from sbatch and srun alike
# Name one of them to run it alone.
#
# Needs root, Debian's slurmctld, slurmd, slurm-client, munge and iproute2, and an activated
# environment. The cluster lives in private network, mount and process namespaces with only
# loopback, so it touches no real cluster and ends with this script.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    exec unshare --net --mount --uts --pid --fork --mount-proc --kill-child "$0" --inside "$@"
fi
checks=${2:-tables scans}

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work"/{etc,state,spool,local,slurm,scans}

hostname node
ip link set lo up
# With 127.0.0.1 as its only address, the resolver gives Slurm nothing.
ip address add 127.0.0.2/8 dev lo
printf '127.0.0.1 localhost\n127.0.0.2 node\n' > "$work/hosts"
mount --bind "$work/hosts" /etc/hosts

# The executor plugin drops SLURM_CONF, so the config has to be in its default place.
cat > "$work/etc/slurm.conf" <<CONF
ClusterName=check
SlurmctldHost=node(127.0.0.2)
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=600
NodeName=node NodeAddr=127.0.0.2 CPUs=8 RealMemory=16000
PartitionName=all Nodes=node Default=YES
CONF
mount --bind "$work/etc" /etc/slurm
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/munge
mungekey --create --keyfile "$work/munge.key"
munged --force --key-file "$work/munge.key" --log-file "$work/munge.log" --seed-file "$work/seed"
slurmctld
slurmd
for _ in {1..30}; do
    [[ $(sinfo --noheader --format %t) == idle ]] && break
    sleep 1
done
sinfo

run() {
    snakemake --snakefile "$root/Snakefile" --configfile "$work/config.yaml" \
        --directory "$work/$1" "${@:2}"
}
submit() {
    # This cluster has no accounting database to ask about jobs.
    run "$@" --profile "$root/workflow/profiles/slurm" --slurm-status-command squeue \
        --slurm-no-account --slurm-init-seconds-before-status-checks 3 \
        --seconds-between-status-checks 3
    squeue --states all --format "%4i %10T %4C %8m %8l %k"
}

check_tables() {
    cat > "$work/config.yaml" <<CONFIG
simulate: {n_stations: 4, n_scans: 2, scan_s: 10}
plots: {top_candidates: 1}
jobs: {read_parts: 2}
CONFIG
    run local results/demo/{report.html,review.html,fetch,exports} results/index.html --cores 2 --quiet all
    submit slurm results/demo/{report.html,review.html,fetch,exports} results/index.html
    python - "$work" <<'PYTHON'
import sys
from pathlib import Path

import pandas as pd

local, slurm = (Path(sys.argv[1], name) for name in ("local", "slurm"))
tables = sorted(path.relative_to(local) for path in local.glob("results/**/*.parquet"))
assert len(pd.read_parquet(slurm / "results/demo/candidates.parquet")) > 0
for path in tables:
    pd.testing.assert_frame_equal(*(pd.read_parquet(run / path) for run in (local, slurm)), check_exact=True)
print(f"All {len(tables)} tables of the Slurm run equal those of the local run.")
PYTHON
}

check_scans() {
    PYTHONPATH="$root/tests" python - "$work" <<'PYTHON'
import sys
from pathlib import Path

import numpy as np
from signals import Pulse, one_channel_per_mhz, sky
from write_filterbanks import digitise, sigproc

freq_mhz, rng = one_channel_per_mhz(), np.random.default_rng(0)
for i in range(40):
    power = sky("", np.arange(8000) / 1e3, freq_mhz, [Pulse(2, 100, 2, freq_mhz[-1])], rng)
    sigproc(Path(sys.argv[1], f"{i:02d}.fil"), digitise(power, 8), freq_mhz, 8, start_s=60.0 * i)
PYTHON
    cat > "$work/config.yaml" <<CONFIG
observations: {many: {stations: {GB: "$work/*.fil"}}}
search: {dm_trials: 20000}
CONFIG
    # So many trial DMs make a search want several CPUs, more than its share of these 40 cores.
    submit scans results/many/scans/scan00{01,40}/events.parquet --cores 40
    most=$(squeue --states all --noheader --format "%C %k" | grep many | sort -n | tail -n 1)
    if ((${most%% *} < 2)); then
        echo "No job asked for more than its share of the cores, so this proves nothing." >&2
        return 1
    fi
    echo "Among 40 scans, a job of ${most%% *} CPUs ran."
}

for check in $checks; do
    "check_$check"
done
