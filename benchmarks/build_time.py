"""The CPU time of building a wheel from each given commit (by default HEAD), from scratch.

    python benchmarks/build_time.py 58e5e2c HEAD

It builds with this environment's build requirements. Turn any compiler cache off.
"""

import os
import subprocess
import sys
import tempfile

for commit in sys.argv[1:] or ["HEAD"]:
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        before = sum(os.times()[:4])
        build = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--no-build-isolation"]
        subprocess.run([*build, "."], cwd=folder, check=True)
        print(f"{commit}: {sum(os.times()[:4]) - before:.0f} s, user and system")
