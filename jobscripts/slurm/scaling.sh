#!/bin/bash
#SBATCH --job-name=helices-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00
#
# A scaling study in one allocation: the input on 1, 2, 4, ... ranks, up to all of them; then a table and a plot.
#
#   sbatch [--ntasks=N] scaling.sh CHECKOUT INPUT [OPTIONS OF scripts/scaling.py run...]
#
# CHECKOUT is the folder of helices_mpi's source.
set -euo pipefail

# Load your cluster's modules here.
checkout=${1:?give the folder of the source}
python=${PYTHON:-$checkout/.venv/bin/python}

ranks=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done

"$python" "$checkout/scripts/scaling.py" run "${2:?give an input file}" --ranks "${ranks[@]}" "$SLURM_NTASKS" \
    --launcher "${LAUNCHER:-srun --distribution=block,Pack} -n {ranks}" -o "scaling_$SLURM_JOB_ID" "${@:3}"
