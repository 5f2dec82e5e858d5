#!/bin/bash
# Starts a one-node Slurm on loopback, registers a town on it while one patch job is cancelled,
# compares the result with a local run's, and stops it again.
# Needs root, aerolign[cluster] and Debian's slurmctld, slurmd, slurm-client and munge.
set -euo pipefail

conf=/etc/slurm/slurm.conf # SLURM_CONF would not reach the srun inside a job
if [ -e $conf ]; then
    echo "$conf exists, and this test would replace it. Use a machine without a Slurm." >&2
    exit 2
fi
profile=$(cd "$(dirname "$0")/../../workflow/profiles/slurm" && pwd)
work=$(mktemp -d)
host=$(hostname -s)

stop() {
    status=$?
    [ $status = 0 ] || tail -n 30 "$work"/*.log "$work"/slurm/logs/snakemake.log >&2 || true
    timeout 10 scancel --user root 2>/dev/null || true
    # shellcheck disable=SC2046
    kill $(jobs -p) 2>/dev/null || true
    wait
    rm -rf $conf "$work"
}
trap stop EXIT

chmod 755 "$work"
mkdir -p /etc/slurm "$work"/{state,spool}
cat >$conf <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
AuthInfo=socket=$work/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
END
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munged.pid" --seed-file "$work/munged.seed" &>"$work/munged.log" &
sleep 1
slurmctld -D &>"$work/slurmctld.log" &
slurmd -D &>"$work/slurmd.log" &
timeout 60 bash -c 'until [ "$(sinfo --noheader --format %t)" = idle ]; do sleep 1; done'

# This Slurm has no accounting, and nobody else is waiting for it.
cp -r "$profile" "$work/profile"
cat >>"$work/profile/config.yaml" <<END
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 3
seconds-between-status-checks: 2
END

town=(--set "generate={size_m: [260, 240]}" --set "products=[]")
aerolign run "${town[@]}" -o "$work/local"
aerolign run "${town[@]}" -o "$work/slurm" --profile "$work/profile" --set patches_per_job=1 &
run=$!
patch_job=
while [ -z "$patch_job" ] && kill -0 $run; do
    patch_job=$(squeue --noheader --format "%i %k" | awk '/register_patches/ && !n++ {print $1}')
    sleep 0.1
done
scancel "$patch_job"
wait $run

scontrol show job "$patch_job" | grep JobState=CANCELLED
grep "Trying to restart job" "$work/slurm/logs/snakemake.log"
cmp "$work"/{local,slurm}/model/field.tif
cmp "$work"/{local,slurm}/verdict.json
cmp "$work"/{local,slurm}/evaluation.json
echo "Slurm gave the local run's registration, with patch job $patch_job cancelled and retried."
