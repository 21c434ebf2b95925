#!/bin/bash
#SBATCH --job-name=helices
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#
# One run. It stops with a checkpoint before the time limit; submit it again to go on.
#
#   sbatch [--ntasks=N --time=T] single.sh INPUT [OPTIONS OF helices run...]
set -euo pipefail

# Load your cluster's modules here.
helices=${HELICES:-helices}
read -ra launcher <<<"${LAUNCHER:-srun}"
margin=${MARGIN:-120} # seconds kept back for finishing a point and writing

# squeue prints [[days-]hours:]minutes:seconds, or a word if there is no limit.
left=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L |
    awk -F'[-:]' '/:/ { print $NF + 60 * $(NF-1) + 3600 * (NF > 2) * $(NF-2) + 86400 * (NF > 3) * $1 }') || true
limit=()
[[ -z $left ]] || limit=(--max-seconds $((left > 2 * margin ? left - margin : left / 2)))

"${launcher[@]}" "$helices" run "${1:?give an input file}" --resume "${limit[@]}" "${@:2}"
