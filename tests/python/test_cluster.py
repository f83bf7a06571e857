"""What a batch system does to klarm: signals, OpenMP's variables, and jobs with no environment."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CAMPAIGN = """
[model]
R = 1
[[detector]]
type = "chi2"
calibrate = { false_alarm = 0.1 }
[run]
runs = 20000
horizon = 5
"""
SHARD = ["klarm", "run", "c.toml", "--shard", "1/2", "-o", "1"]


@pytest.fixture(autouse=True)
def campaign(shell):
    Path("c.toml").write_text(CAMPAIGN)


def script(name, text):
    path = Path(name).resolve()
    path.write_text("#!/bin/bash\n" + text)
    path.chmod(0o700)
    return str(path)


def with_compiler(text):
    return os.environ | {"KLARM_CXX": script("cxx", text), "KLARM_CACHE": os.path.abspath("cache")}


def assert_the_shard_resumes_and_merges(shell):
    shell(" ".join(SHARD) + "; klarm run c.toml --shard 2/2 -o 2")
    merged = json.loads(shell("klarm merge 1 2 --format json"))
    assert merged["run"]["precision"] == "single"
    assert merged["rows"] == json.loads(shell("klarm run c.toml --format json"))["rows"]


@pytest.mark.parametrize(
    ("compiler", "code"),
    [
        ("kill -TERM $$", 130),
        ("kill -TERM $PPID; sleep 0.2; exit 1", 130),
        ("echo 'g++: fatal error: Terminated signal terminated program cc1plus' >&2; exit 1", 130),
        ("echo 'clang: error: unable to execute command: Terminated' >&2; exit 254", 130),
        ("kill -KILL $$", 1),
        ("echo 'g++: fatal error: Killed signal terminated program cc1plus' >&2; exit 1", 1),
    ],
)
def test_a_compiler_that_a_signal_ends_is_not_taken_for_broken(shell, compiler, code):
    done = subprocess.run(SHARD, env=with_compiler(compiler), capture_output=True, text=True)
    assert done.returncode == code
    assert "reference" not in done.stderr
    assert_the_shard_resumes_and_merges(shell)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 130), (signal.SIGUSR1, 0)])
def test_a_signal_to_the_whole_job_while_it_compiles(shell, number, code):
    environment = with_compiler('touch begun; sleep 0.5; exec c++ "$@"')
    job = subprocess.Popen(SHARD, env=environment, start_new_session=True)
    while not Path("begun").exists() and job.poll() is None:
        time.sleep(0.01)
    os.killpg(job.pid, number)
    assert job.wait() == code
    assert_the_shard_resumes_and_merges(shell)


@pytest.mark.parametrize(
    "setting", ["OMP_PROC_BIND=true", "OMP_PLACES=cores", "OMP_PLACES=threads"]
)
def test_openmp_variables_leave_klarm_all_its_threads(shell, setting):
    def threads(command):
        return json.loads(shell(command))["run"]["threads"]

    command = "klarm run c.toml --backend cpu --format json"
    module = (
        f"{sys.executable} -c \"import klarm; print(klarm.run('c.toml', backend='cpu').to_json())\""
    )
    assert threads(f"{setting} {command}") == threads(f"{setting} {module}") == threads(command)
    first = min(os.sched_getaffinity(0))
    assert threads(f"{setting} taskset -c {first} {command}") == 1


def test_the_job_array_needs_no_environment(shell):
    """This sbatch runs each job at once and as --export=NONE would, and refuses a fourth."""
    script(
        "sbatch",
        f"""
echo "$*" >>submitted
(($(wc -l <submitted) <= 3)) || exit 1
tasks=1
while [[ $1 == --* ]]; do
  [[ $1 != --array=* ]] || tasks=${{1#*-*-*-}}
  shift
done
for task in $(seq "$tasks"); do
  env -i PATH=/usr/bin:/bin KLARM_CACHE="$KLARM_CACHE" SLURM_ARRAY_TASK_ID="$task" \\
    {shutil.which("bash")} "$@" >&2
done
echo "7;cluster"
""",
    )
    shell(f"PATH=$PWD:$PATH '{ROOT}/experiments/slurm/array.sh' c.toml out 3 --export=NONE")
    assert len(Path("submitted").read_text().splitlines()) == 3
    rows = json.loads(Path("out/all/results.json").read_text())["rows"]
    assert rows == json.loads(shell("klarm run c.toml --format json"))["rows"]
