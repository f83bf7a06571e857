#!/usr/bin/env bash
# array.sh CAMPAIGN DIR SHARDS [OPTION...] submits a job array, and a job that merges it into DIR/all.
# The options go to sbatch, as in --time=4:00:00 --gpus=1. The same command again finishes what was cut off.
set -euo pipefail
campaign=$1 folder=$2 shards=$3
shift 3

# Each job is this script again, with the step in KLARM_STEP.
thresholds=()
[[ ! -e $folder/thresholds.json ]] || thresholds=(--thresholds "$folder/thresholds.json")
case ${KLARM_STEP:-} in
  calibrate) exec klarm calibrate "$campaign" -o "$folder/thresholds.json" ;;
  shard)
    exec klarm run "$campaign" "${thresholds[@]}" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
      -o "$folder/shards/$SLURM_ARRAY_TASK_ID" >/dev/null
    ;;
  merge) exec klarm merge "$folder"/shards/* -o "$folder/all" ;;
esac

options=(--parsable --requeue "--output=$folder/logs/%x-%j.out" "$@")
submit() {
  KLARM_STEP=$1 sbatch "${options[@]}" "--job-name=klarm-$1" "${@:2}" "$0" "$campaign" "$folder" "$shards" | cut -d';' -f1
}

mkdir -p "$folder/logs"
after=()
if grep -Eq '^[^#]*calibrate' "$campaign" && ((${#thresholds[@]} == 0)); then
  after=("--dependency=afterok:$(submit calibrate)")
fi
array=$(submit shard "--array=1-$shards" "${after[@]}")
submit merge "--dependency=afterany:$array"
