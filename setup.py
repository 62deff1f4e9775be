"""Compiles the Cython modules. Everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("SKNET_SANITIZE") == "1"

if sys.platform == "win32":
    compile_flags, link_flags = ["/O2", "/std:c++17", "/fp:precise"], []
else:
    # Fused multiply-adds would make a distance depend on the CPU.
    compile_flags = ["-O3", "-g0", "-std=c++17", "-ffp-contract=off"]
    compile_flags += ["-fno-math-errno", "-fno-trapping-math"]
    link_flags = []
if SANITIZE:
    link_flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    compile_flags += [*link_flags, "-O1", "-g1", "-D_GLIBCXX_ASSERTIONS"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        language="c++",
        include_dirs=["sknet/_spaces", "sknet/_tree"],
        depends=[header.as_posix() for header in source.parent.glob("*.h")],
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
    )
    for source in sorted(Path("sknet").rglob("*.pyx"))
]
build = "build/sanitized" if SANITIZE else "build"

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=f"{build}/cython",
        compiler_directives={
            "language_level": 3,
            "auto_pickle": False,
            "boundscheck": SANITIZE,
            "cdivision": True,
            "initializedcheck": SANITIZE,
            "wraparound": False,
        },
    ),
    options={
        "build": {"build_base": build},
        "build_ext": {"parallel": min(os.cpu_count() or 1, 8)},
    },
)
