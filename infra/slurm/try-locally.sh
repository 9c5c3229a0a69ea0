#!/usr/bin/env bash
# Starts a one-node Slurm of its own on loopback, runs the demo through it, and stops it again.
# Needs root, and Debian's slurm-wlm and munge.
set -euo pipefail
nightcube=$(realpath "$1")
folder=$(mktemp -d)
daemons=()
trap 'kill "${daemons[@]}"; wait; rm -rf "$folder"' EXIT
chmod 755 "$folder"
cd "$folder"

export SLURM_CONF=$folder/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=nightcube
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
StateSaveLocation=$folder
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=local NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=local Nodes=local Default=YES State=UP
CONF
mungekey --keyfile munge.key
munged --foreground --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munge.pid" --seed-file "$folder/munge.seed" > munge.log 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D > slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N local > slurmd.log 2>&1 &
daemons+=($!)
timeout 60 bash -c 'until sinfo --noheader 2> /dev/null | grep -q idle; do sleep 1; done' || { tail ./*.log; exit 1; }

"$nightcube" demo . --no-prefect --workers 2 > here.txt
cat >> job.toml <<TOML

[cluster]
kind = "slurm"
jobs = 2
interface = "lo"
wait = 120
TOML
"$nightcube" run job.toml --out slurm.zarr --no-prefect
diff --recursive cube.zarr slurm.zarr
timeout 60 bash -c 'while squeue --noheader | grep -q .; do sleep 1; done'
echo "The cube from Slurm has the same bytes as the local one, and no job is left in the queue."
