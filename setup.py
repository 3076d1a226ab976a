"""Build the Cython kernels. The metadata is in pyproject.toml.

Set BNEXACT_DEBUG=1 to build with bounds checks on the typed memoryviews.
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DEBUG = os.environ.get("BNEXACT_DEBUG") == "1"
IS_X86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
HEADERS = [path.as_posix() for path in Path("bnexact/engine").glob("*.h")]


class BuildKernels(build_ext):
    """Add each compiler's flags. Only the *_avx2 twins, chosen at run time, go past baseline."""

    def build_extension(self, extension: Extension) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        flags = ["/O2"] if is_msvc else ["-O3"] if DEBUG else ["-O3", "-g"]
        if extension.name.endswith("_avx2"):
            flags += ["/arch:AVX2"] if is_msvc else ["-mavx2", "-mfma", "-fno-wrapv", "-mtune=haswell"]
        extension.extra_compile_args = flags
        super().build_extension(extension)


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["bnexact/engine"],
        depends=HEADERS,
    )
    for source in sorted(Path("bnexact").rglob("*.pyx"))
    if IS_X86_64 or not source.stem.endswith("_avx2")
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython-debug" if DEBUG else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
