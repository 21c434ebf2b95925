#!/bin/bash
#SBATCH --job-name=helices
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A run that goes back into the queue, with the same resources, until it is done.
#
#   sbatch [--ntasks=N --time=T] resubmit.sh INPUT [OPTIONS OF helices run...]
set -euo pipefail

# Load your cluster's modules here.
helices=${HELICES:-helices}
read -ra launcher <<<"${LAUNCHER:-srun}"
margin=${MARGIN:-120} # seconds kept back for finishing a point and writing
rounds=${ROUNDS:-20}

# squeue prints [[days-]hours:]minutes:seconds, or a word if there is no limit.
left=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L |
    awk -F'[-:]' '/:/ { print $NF + 60 * $(NF-1) + 3600 * (NF > 2) * $(NF-2) + 86400 * (NF > 3) * $1 }') || true
limit=()
[[ -z $left ]] || limit=(--max-seconds $((left > 2 * margin ? left - margin : left / 2)))

status=0
"${launcher[@]}" "$helices" run "${1:?give an input file}" --resume "${limit[@]}" "${@:2}" || status=$?

# 75 means stopped early. A job that is cancelled ends before this line, and so stays cancelled.
if ((status == 75)); then
    if ((${SLURM_RESTART_COUNT:-0} + 1 < rounds)); then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not done after $rounds rounds. Submit it again to go on." >&2
    fi
fi
exit "$status"
