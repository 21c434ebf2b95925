#!/bin/bash
#SBATCH --job-name=helices
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --array=0-10
#
# One run for each torsion: task i twists the structure by i * STEP degrees per nm, and writes NAME_torsion_VALUE.h5.
# To finish a task that ran out of time, submit it again with --array=i.
#
#   sbatch [--array=0-10] twist_array.sh INPUT STEP [OPTIONS OF helices run...]
set -euo pipefail

# Load your cluster's modules here.
helices=${HELICES:-helices}
read -ra launcher <<<"${LAUNCHER:-srun}"
margin=${MARGIN:-120} # seconds kept back for finishing a point and writing

# squeue prints [[days-]hours:]minutes:seconds, or a word if there is no limit.
left=$(squeue --noheader --jobs="${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" --format=%L |
    awk -F'[-:]' '/:/ { print $NF + 60 * $(NF-1) + 3600 * (NF > 2) * $(NF-2) + 86400 * (NF > 3) * $1 }') || true
limit=()
[[ -z $left ]] || limit=(--max-seconds $((left > 2 * margin ? left - margin : left / 2)))

input=${1:?give an input file}
step=${2:?give the step in degrees per nm}
[[ $step =~ ^-?[0-9]*\.?[0-9]+$ ]] || { echo "The step is $step. Give a number, such as 0.5." >&2 && exit 2; }
torsion=$(LC_ALL=C awk "BEGIN { printf \"%.10g\", $SLURM_ARRAY_TASK_ID * $step + 0 }")
output=./$(basename -- "$input" .toml)_torsion_$torsion.h5

"${launcher[@]}" "$helices" run "$input" --set "structure.torsion=$torsion" -o "$output" --resume "${limit[@]}" "${@:3}"
