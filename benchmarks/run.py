"""Run the benchmarks at the usual size and at ten times it, then the quality measurements.

Name topics to run only those, as in `python benchmarks/run.py engine focus`.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main(topics):
    def scripts(kind):
        found = sorted(HERE.glob(f"{kind}_*.py"))
        return [path for path in found if not topics or path.stem.partition("_")[2] in topics]

    steps = [
        (f"{path.stem}, size ×{scale}", f"show({path.stem}.run({scale}))", path)
        for scale in (1, 10)
        for path in scripts("bench")
    ]
    steps += [(path.stem, f"{path.stem}.main()", path) for path in scripts("quality")]
    if not steps:
        sys.exit(f"No benchmark is called {' or '.join(topics)}.")
    failed = False
    for title, call, path in steps:
        print(f"\n## {title}\n", flush=True)
        # A process each, so that one benchmark's heap and threads cannot favour the next.
        imports = f"import sys; sys.path.insert(0, {str(HERE)!r}); from harness import show"
        code = f"{imports}; import {path.stem}; {call}"
        failed |= subprocess.run([sys.executable, "-c", code], check=False).returncode != 0
    sys.exit(failed)


if __name__ == "__main__":
    main(sys.argv[1:])
