#!/usr/bin/env bash
# Start a one-node Slurm cluster, run a small simulated observation through the Slurm profile,
# and check that its tables equal those of a local run.
#
# Needs root, Debian's slurmctld, slurmd, slurm-client, munge and iproute2, and an activated
# environment. The cluster lives in private network, mount and process namespaces with only
# loopback, so it touches no real cluster and ends with this script.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    exec unshare --net --mount --uts --pid --fork --mount-proc --kill-child "$0" --inside
fi

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work"/{etc,state,spool,local,slurm}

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

cat > "$work/config.yaml" <<CONFIG
simulate: {n_stations: 4, n_scans: 2, scan_s: 10}
plots: {top_candidates: 1}
CONFIG
run() {
    snakemake results/demo/{report.html,exports} --snakefile "$root/Snakefile" \
        --configfile "$work/config.yaml" --directory "$work/$1" "${@:2}"
}
run local --cores 2 --quiet all
# This cluster has no accounting database to ask about jobs.
run slurm --profile "$root/workflow/profiles/slurm" --slurm-status-command squeue \
    --slurm-no-account --slurm-init-seconds-before-status-checks 3 --seconds-between-status-checks 3
squeue --states all --format "%4i %10T %4C %8m %8l %k"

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
