"""Compiles usp.h in, and takes the version from it."""

import os
from pathlib import Path

from setuptools import Extension, setup

version = Path("usp.h").read_text(encoding="utf-8").split('#define USP_VERSION "')[1].split('"')[0]
flags = [] if os.name == "nt" or "-O" in os.environ.get("CFLAGS", "") else ["-O2", "-g0", "-Wno-misleading-indentation"]
setup(version=version, ext_modules=[Extension("usp._door", ["door.c"], depends=["usp.h"], extra_compile_args=flags)])
