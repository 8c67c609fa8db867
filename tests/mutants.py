"""Plants faults in a copy of the Rust, one at a time, and checks that the tests catch each.

Words on the command line choose the faults whose names have them.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
COPY = ROOT / "target" / "mutant"

# The file, the right text, the wrong text, and the tests that must notice.
FAULTS = {
    "a wrong secant slope": (
        "tape/secant.rs",
        "Self::Sin => m.cos() * cardinal(f64::sin, r)",
        "Self::Sin => m.cos()",
        "test_models.py",
    ),
    "a wrong offset": (
        "anf/form.rs",
        "z0.iter().map(|z| z.abs())",
        "z0.iter().map(|z| *z)",
        "test_models.py",
    ),
    "a dropped kink": (
        "anf/linearize.rs",
        "z0.iter().map(|z| !z.is_finite())",
        "z0.iter().map(|z| !z.is_finite() || *z < -1.0)",
        "test_tracing.py",
    ),
    "a skipped pivot check": (
        "kernel/iteration.rs",
        "failures(&mut a, &pivot_checks)",
        "failures(&mut a, &pivot_checks[..0])",
        "test_fixed_steps.py",
    ),
    "no test after a kink": (
        "stepping/control/adaptive/mod.rs",
        "} else if defect > 1.0 {",
        "} else if defect > f64::MAX {",
        "test_generated_runs.py",
    ),
    "no look at the clock's pulses": (
        "stepping/control/adaptive/mod.rs",
        "clock.reach(t, h)?",
        "clock.reach(t, h)?.max(h)",
        "test_generated_runs.py",
    ),
    "no look at the clock's switches": (
        "stepping/switches/clock.rs",
        "Scan::Clear => self.cleared = to,",
        "Scan::Clear => self.cleared = to, Scan::Found(f) if f.after != self.cleared => self.cleared = to,",
        "test_generated_runs.py",
    ),
    "a dropped pair of crossings": (
        "stepping/switches/scan.rs",
        "(false, true) => Finding::Stays,",
        "(false, _) if depth.is_finite() => Finding::Stays, (false, true) => Finding::Stays,",
        "test_generated_runs.py",
    ),
}


def is_caught(file, right, wrong, tests):
    source = COPY / "rust" / "core" / "src" / file
    text = source.read_text()
    source.write_text(text.replace(right, wrong))
    environment = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target"), "PYTHONPATH": str(COPY / "python")}
    build = [sys.executable, "-m", "maturin", "build", "--quiet", "--profile", "dev", "--out", "dist"]
    build += ["--interpreter", sys.executable, "--config", "profile.dev.package.pcsnewton-core.opt-level=0"]
    subprocess.run(build, cwd=COPY, env=environment, check=True)
    source.write_text(text)
    shutil.unpack_archive(next((COPY / "dist").glob("*.whl")), COPY / "python", "zip")
    run = [sys.executable, "-m", "pytest", "-qx", "--tb=no", ROOT / "tests" / tests]
    return subprocess.run(run, env=environment).returncode == 1


if __name__ == "__main__":
    chosen = [name for name in FAULTS if all(word in name for word in sys.argv[1:])]
    shutil.rmtree(COPY, ignore_errors=True)
    ignored = shutil.ignore_patterns(".*", "target", "dist", "*.so")
    shutil.copytree(ROOT, COPY, ignore=ignored, copy_function=shutil.copy)
    try:
        missed = [name for name in chosen if not is_caught(*FAULTS[name])]
    finally:
        # The copy shares the compiled dependencies, and must leave no fault behind among them.
        subprocess.run(["cargo", "clean", "--quiet", "--package", "pcsnewton-core"], cwd=ROOT, check=True)
    print(f"missed: {', '.join(missed)}" if missed else f"all {len(chosen)} faults were caught")
    sys.exit(bool(missed))
