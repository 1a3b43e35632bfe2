#!/bin/bash
# One job on a study, for those who write their own scripts. Copy it, edit it, and then:
#
#     sbatch poresweep.sbatch STUDY.toml [options of `poresweep run`]
#
# The job saves its work before the time limit, and ends with status 75 if some is left. Submit it
# again to go on, or several times at once: `singleton` starts jobs of one name in turn, and one
# that finds the study complete ends in seconds. `poresweep submit` does all this by itself.

#SBATCH --job-name=poresweep
#SBATCH --dependency=singleton
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --output=poresweep-%j.log

# The warning, 120 s before the limit. It must be well under --time, or it comes as the job starts.
#SBATCH --signal=B:USR1@120

# `poresweep plan` gives the memory of a rank.
##SBATCH --mem-per-cpu=1G

set -e
trap '' USR1  # it would kill a launcher that doesn't expect it, such as Intel MPI's mpirun

# Make `poresweep` known here: where SBATCH_EXPORT is NONE, a job has nothing from your own shell.
# module load openmpi
# source ~/venvs/poresweep/bin/activate
export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL  # the ranks get this environment
if ! command -v poresweep >/dev/null; then
    echo "poresweep is not on the PATH; activate it in the script, or use sbatch --export=ALL" >&2
    exit 2
fi

# Not every launcher passes the warning on, so the ranks are also told to stop 120 s early.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$SLURM_JOB_ID" --format=%e) || true
if [[ $end =~ ^[0-9]+$ ]]; then
    left=$((end - $(date +%s)))
    set -- --time-limit=$((left > 720 ? left - 120 : left * 5 / 6))s "$@"
fi

# `exec` matters: the warning goes to this process, and a shell would not pass it on.
# Add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI, if that is not the cluster's default.
exec srun --kill-on-bad-exit poresweep run "$@"
