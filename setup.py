"""Builds the compiled loops. Without a C compiler they are left out, and NumPy does their work."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

_PACKAGE = Path("conicmi")
# A module of plain Python is compiled too if a .pxd file beside it declares its types.
_SOURCES = [*_PACKAGE.rglob("*.pyx"), *(p.with_suffix(".py") for p in _PACKAGE.rglob("*.pxd"))]
_QUICK = ["-g0"]  # debugging symbols would double the time of the build
_UNCHECKED = {"boundscheck": False, "wraparound": False, "initializedcheck": False}

extensions = cythonize(
    [
        Extension(
            ".".join(source.with_suffix("").parts), [source.as_posix()], extra_compile_args=_QUICK
        )
        for source in sorted(_SOURCES)
    ],
    build_dir="build",
    compiler_directives={
        "language_level": 3,
        "cdivision": True,
        "annotation_typing": False,
        **_UNCHECKED,
    },
)
for extension in extensions:
    extension.optional = True

setup(ext_modules=extensions)
