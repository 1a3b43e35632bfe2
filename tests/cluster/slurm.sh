#!/bin/bash
# Runs a command on the login node of a real Slurm, as root:
#
#     tests/cluster/slurm.sh [--nodes N] [--set KEY=VALUE]... [--without PROGRAM]... bash
#
# --set replaces a line of slurm.conf, and --without takes a program from the compute nodes.
#
# The login node and each compute node have their own network, host name and process table, so the
# cluster can reach no other Slurm, and all of its processes end with the command. Its files are in
# a temporary folder that goes too.
set -euo pipefail

if [[ ${1:?give a command} != --inside ]]; then
    for program in slurmctld slurmd sbatch munged ip unshare; do
        if ! command -v $program >/dev/null; then
            echo "$program is missing: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
            exit 2
        fi
    done
    top=$(mktemp -d)
    trap 'rm -rf "$top"' EXIT
    unshare --net --uts --ipc --pid --mount-proc --kill-child "$BASH" "$0" --inside "$top" "$@"
    exit
fi

top=$2 nodes=1 settings=() missing=()
shift 2
while true; do
    case $1 in
    --nodes) nodes=$2 ;;
    --set) settings+=("$2") ;;
    --without) missing+=("$(command -v "$2")") ;;
    *) break ;;
    esac
    shift 2
done

chmod 755 "$top"
mount -t tmpfs shm /dev/shm
mount -t tmpfs run /run  # where `ip netns` keeps its names
hostname login
ip link set lo up
ip link add switch type bridge
ip address add 192.0.2.100/24 dev switch
ip link set switch up
printf '127.0.0.1 localhost\n192.0.2.100 login\n' >"$top/hosts"
for n in $(seq "$nodes"); do
    echo "192.0.2.$n node$n" >>"$top/hosts"
    ip netns add "node$n"
    ip link add "node$n" type veth peer name eth0 netns "node$n"
    ip link set "node$n" master switch up
    ip -netns "node$n" address add "192.0.2.$n/24" dev eth0
    ip -netns "node$n" link set eth0 up
    ip -netns "node$n" link set lo up
done
mount --bind "$top/hosts" /etc/hosts

(umask 077 && head -c 128 /dev/urandom >"$top/munge.key")
munged --force --key-file="$top/munge.key" --socket="$top/munge.socket" \
    --pid-file="$top/munge.pid" --log-file="$top/munge.log" --seed-file="$top/munge.seed"

mkdir "$top/state" "$top/tmp"
echo CgroupPlugin=cgroup/v1 >"$top/cgroup.conf"
export SLURM_CONF=$top/slurm.conf
cat >"$top/usual.conf" <<END
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket=$top/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
SlurmdParameters=config_overrides
TmpFS=$top/tmp
StateSaveLocation=$top/state
SlurmdSpoolDir=$top/spool-%n
SlurmctldPidFile=$top/slurmctld.pid
SlurmdPidFile=$top/%n.pid
SlurmctldLogFile=$top/slurmctld.log
SlurmdLogFile=$top/%n.log
NodeName=DEFAULT CPUs=4 RealMemory=8000
PartitionName=DEFAULT MaxTime=4:00:00
END
{
    # Of two lines with one key, the first stays.
    printf '%s\n' "${settings[@]}" | awk -F= '!seen[$1]++' - "$top/usual.conf"
    echo "NodeName=node[1-$nodes]"
    echo "PartitionName=main Nodes=ALL PriorityTier=1 Default=YES"
    echo "PartitionName=urgent Nodes=ALL PriorityTier=2"
} >"$SLURM_CONF"

slurmctld
# A node lives as long as the first process of its table, which also buries its orphans.
boot='hostname $0 && mount -t tmpfs shm /dev/shm &&
    for program; do mount --bind /dev/null "$program"; done && slurmd -D; exit'
for n in $(seq "$nodes"); do
    mkdir "$top/spool-node$n"
    ip netns exec "node$n" unshare --uts --ipc --pid --mount-proc --kill-child \
        "$BASH" -c "$boot" "node$n" "${missing[@]}" </dev/null &>"$top/boot-node$n.log" &
    disown
done

for _ in {1..300}; do
    if [[ $(sinfo --noheader --partition=main --format=%t 2>/dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 0.2
done
echo "Slurm did not start:" >&2
tail "$top"/*.log >&2
exit 1
