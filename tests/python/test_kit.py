"""The GPU kit's script and the checker of the acceptance campaigns notice what goes wrong."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# The chance that one of 10 standard normals is past 2 sigma is 1 - 0.9545^10.
CASE = "#? metric=false_alarm -> {}\n[model]\nR = 1\n[[detector]]\ntype = 'chi2'\nthreshold = 4\n"
CASE += "[run]\nruns = 1e5\nhorizon = 10\n"


@pytest.mark.parametrize(
    ("expected", "problem"),
    [
        ("estimate=0.37229 threshold=4", ""),
        ("estimate=0.385", "should be 0.385"),
        ("estimate=0.37229 sharp=0.001", "too wide"),
        ("threshold=4.1", "threshold is 4"),
        ("estimate=0.37229\n#? metric=nothing -> estimate=1", "0 rows have"),
        ("estimate=0.37229\n#= run.seed 99", "run.seed is"),
    ],
)
def test_the_checker_tells_right_from_wrong(shell, expected, problem):
    Path("case.toml").write_text(CASE.format(expected))
    command = [sys.executable, ROOT / "tests/acceptance/check.py", "--klarm", "klarm", "case.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == (1 if problem else 0)
    assert (problem or "1 of 1 cases agree") in done.stdout


def test_the_kit_goes_on_after_a_failure_a_crash_and_a_hang(shell):
    """Shell scripts stand in for the kit's programs, on a machine that seems to have a GPU."""
    shutil.copytree(ROOT / "bench/kit", "kit/bench/kit")
    jax = {"platform": "gpu", "agrees": True, "steps_per_second": 5e9}
    files = {
        "BUILD": "This is a test.",
        "bin/klarm": "#!/bin/sh\necho cuda agrees",
        "bin/klarm-gpu-tests": """#!/bin/sh
case $1 in
  *list*) printf 'Device.\\n  Passes\\n  Crashes\\n  Skips\\n  Hangs\\n' ;;
  *Crashes) echo last words; kill -SEGV $$ ;;
  *Skips) printf 'device_test.cpp:1: Skipped\\nIt has its reason.\\n' ;;
  *Hangs) sleep 600 ;;
esac""",
        "bin/klarm-bench": """#!/bin/sh
case $1 in
  *^kalman/cuda/single*) echo '{"benchmarks": [{"steps": 6e10}]}' ;;
  *limit/cuda/polynomials*) echo '{"benchmarks": [{"steps": 8e10}]}' ;;
  *) echo '{"benchmarks": [{"error_message": "It is wrong."}]}' ;;
esac""",
        "bench/peers/peer_jax_gpu.py": f"print({json.dumps(jax)!r})",
    }
    for name, text in files.items():
        path = Path("kit", name)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        path.chmod(0o700)
    command = [sys.executable, "kit/bench/kit/run.py", "report.md", "--minutes", "0.25"]
    assert subprocess.run(command).returncode == 1
    report = Path("report.md").read_text()
    for words in [
        "| GPU tests | 1 | 1 | 1 | 1 |",
        "**Failed:** Device.Crashes\n\n    last words",
        "**Out of time:** Device.Hangs",
        "**Skipped:** Device.Skips\n\n    It has its reason.",
        "| the hand-written kernel (the target is 0.7) | 0.75 |",
        "| JAX on the same GPU (the target is 10) | 12.00 |",
        "    It is wrong.",
    ]:
        assert words in report
    assert "did not reach its end" not in report
