"""Build the Cython kernels. The metadata is in pyproject.toml.

Set BNEXACT_DEBUG=1 to build with bounds checks on the typed memoryviews.
"""

import os
import subprocess
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DEBUG = os.environ.get("BNEXACT_DEBUG") == "1"
BUILD_DIR = "build/cython-debug" if DEBUG else "build/cython"
# Cython's memoryview support, compiled once for all the modules.
SHARED_UTILITY = "bnexact._cyutility"
IS_X86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
HEADERS = [path.as_posix() for path in Path("bnexact/engine/numerics").glob("*.h")]
# Left alone, GCC inlines a whole tile into one function and its inner loops run out of registers.
GCC_TUNING = [
    "-fno-inline-functions-called-once",
    "--param=max-inline-insns-single=70",
    "-funroll-loops",
    "--param=max-unroll-times=2",
]


def is_clang(compiler: str) -> bool:
    return b"clang" in subprocess.run([compiler, "--version"], capture_output=True).stdout


class BuildKernels(build_ext):
    """Add each compiler's flags. Only the *_avx2 twins, chosen at run time, go past baseline."""

    def run(self) -> None:
        super().run()
        # Python run from the checkout's root imports the source tree, even after `pip install .`
        if not self.inplace:
            self.copy_extensions_to_source()

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            flags, avx2_flags = ["/O2"], ["/arch:AVX2"]
        else:
            flags, avx2_flags = ["-O3", "-fno-wrapv", "-g" if DEBUG else "-g0"], ["-mavx2", "-mfma"]
            if not is_clang(self.compiler.compiler_so[0]):
                flags += GCC_TUNING
        if extension.name == SHARED_UTILITY:
            flags = [] if self.compiler.compiler_type == "msvc" else ["-O1", "-g0"]
        extension.extra_compile_args = flags + avx2_flags * extension.name.endswith("_avx2")
        super().build_extension(extension)


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["bnexact/engine/numerics"],
        depends=HEADERS,
    )
    for source in sorted(Path("bnexact").rglob("*.pyx"))
    if IS_X86_64 or not source.stem.endswith("_avx2")
]
extensions.append(Extension(SHARED_UTILITY, [f"{BUILD_DIR}/_cyutility.c"]))

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=BUILD_DIR,
        shared_utility_qualified_name=SHARED_UTILITY,
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
            "auto_pickle": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
