"""Defines the stages of the GPU kit, which run.py runs in order."""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import time
from pathlib import Path

from commands import FAILED, PASSED, SKIPPED, Outcome, run_command, run_commands


class Stages:
    """The kit's stages, with what they have learned about the machine.

    Each public method is a stage. It takes a deadline, and returns the outcomes of its checks.
    """

    def __init__(self, kit: Path) -> None:
        self.kit = kit
        self.klarm = str(kit / "bin/klarm")
        self.has_gpu = False
        self.jobs = min(len(os.sched_getaffinity(0)), 12)
        self.rates: dict[str, float] = {}  # the steps per second of each benchmark
        self.facts: dict[str, str] = {}  # program output that describes the machine, by title

    def doctor(self, deadline: float) -> list[Outcome]:
        """Runs nvidia-smi and `klarm doctor`, and finds out whether klarm can use a GPU."""
        fields = "name,driver_version,memory.total,compute_mode"
        listing = ["nvidia-smi", f"--query-gpu={fields}", "--format=csv"]
        gpus = run_command("nvidia-smi", listing, min(deadline, time.monotonic() + 20)).output
        if "Exclusive" in gpus:
            self.jobs = 1  # Only one process at a time can use such a GPU.
        outcome = run_command("doctor", [self.klarm, "doctor", "--backend", "cuda"], deadline)
        # A GPU counts as present even if it fails a check or is too slow for this stage.
        self.has_gpu = "cuda is not available" not in outcome.stdout or "agrees" in outcome.stdout
        self.facts = {"nvidia-smi": gpus, "klarm doctor --backend cuda": outcome.output}
        return [outcome]

    def gpu_tests(self, deadline: float) -> list[Outcome]:
        """Runs each test of klarm-gpu-tests in a separate process."""
        program = str(self.kit / "bin/klarm-gpu-tests")
        listing = run_command("the list of tests", [program, "--gtest_list_tests"], deadline)
        if listing.verdict != PASSED:
            return [listing]
        suite, names = "", []
        for line in listing.stdout.splitlines():
            if line.startswith(" "):
                names.append(suite + line.split()[0])
            elif line.strip():
                suite = line.split()[0]
        # The doctor stage has already made the check of this test.
        names = [name for name in names if "PassesTheDoctor" not in name]
        commands = {name: [program, f"--gtest_filter={name}"] for name in names}
        outcomes = run_commands(commands, deadline, self.jobs)
        for outcome in outcomes:
            reason = re.search(r": Skipped\n(.*)", outcome.stdout)
            if outcome.verdict == PASSED and reason:
                outcome.verdict, outcome.output = SKIPPED, reason[1]
        return outcomes

    def acceptance(self, deadline: float) -> list[Outcome]:
        """Runs the acceptance campaigns on the GPU, or on the CPU if there is no GPU."""
        folder = self.kit / "tests/acceptance"
        backend = "cuda" if self.has_gpu else "cpu"
        check = [sys.executable, str(folder / "check.py"), "--klarm", self.klarm]
        commands = {
            f"{case.relative_to(folder)} on {backend}": [*check, "--backend", backend, str(case)]
            for case in sorted(folder.rglob("*.toml"))
        }
        return run_commands(commands, deadline, self.jobs)

    def sanitizer(self, deadline: float) -> list[Outcome]:
        """Checks the GPU's memory accesses with compute-sanitizer.

        The campaigns cover launches that several cells share, the compaction of unfinished runs,
        subset simulation, and the path that uses cuBLAS.
        """
        path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/local/cuda/bin"])
        program = shutil.which("compute-sanitizer", path=path)
        if not self.has_gpu or program is None:
            return [Outcome("memcheck", SKIPPED, "It needs a GPU and compute-sanitizer.")]
        verify = [program, "--error-exitcode", "1", self.klarm, "verify", "--backend", "cuda"]
        verify += ["--precision", "single", "--runs", "131"]
        campaigns = [
            f"tests/data/campaigns/{name}.toml" for name in ("options", "until-alarm", "rare")
        ]
        campaigns += ["bench/workloads/kalman.toml", "experiments/flexible-structure.toml"]
        commands = {name: [*verify, str(self.kit / name)] for name in campaigns}
        return run_commands(commands, deadline, self.jobs)

    def benchmarks(self, deadline: float) -> list[Outcome]:
        """Runs the benchmarks, the most important first.

        Each case has its own process, so that a failure does not affect the other cases.
        """
        names = ["kalman/cuda/single", "limit/cuda/polynomials", "limit/cuda/hardware_functions"]
        names += [f"draws/cuda/{way}" for way in ("klarm", "polynomials", "hardware_functions")]
        others = ("robust", "imm", "ins", "ekf", "ukf", "flexible-structure")
        names += [f"{workload}/cuda/single" for workload in others]
        names += [f"{workload}/cuda/double" for workload in ("kalman", *others)]
        return [self._benchmark(name, deadline) for name in names]

    def _benchmark(self, name: str, deadline: float) -> Outcome:
        """Runs one case of klarm-bench, and records its speed in `rates`."""
        options = [f"--benchmark_filter=^{name}/", "--benchmark_format=json"]
        outcome = run_command(name, [str(self.kit / "bin/klarm-bench"), *options], deadline)
        if outcome.verdict != PASSED:
            return outcome
        [case] = json.loads(outcome.stdout)["benchmarks"]
        if problem := case.get("error_message"):
            reason = problem.replace("skipped: ", "")
            return Outcome(name, FAILED if self.has_gpu else SKIPPED, reason)
        self.rates[name] = case["steps"]
        return outcome

    def jax(self, deadline: float) -> list[Outcome]:
        """Times the `kalman` workload in JAX, if JAX is installed."""
        script = str(self.kit / "bench/peers/peer_jax_gpu.py")
        outcome = run_command("kalman in JAX", [sys.executable, script], deadline)
        if "No module named" in outcome.output:
            return [Outcome(outcome.name, SKIPPED, f"{sys.executable} does not have JAX.")]
        if outcome.verdict == PASSED:
            self.facts["JAX"] = outcome.stdout
            result = json.loads(outcome.stdout)
            if not result["agrees"]:
                outcome.verdict = FAILED
            elif result["platform"] == "cpu":
                return [Outcome(outcome.name, SKIPPED, "JAX found no GPU, and ran on the CPU.")]
            else:
                self.rates["kalman/jax/single"] = result["steps_per_second"]
        return [outcome]
