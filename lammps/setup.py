"""Builds the plugin against the LAMMPS that it will run with, and against that one's MPI."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

HERE = Path(__file__).resolve().parent


def find_lammps() -> tuple[Path, str]:
    """Its headers, and the MPI compiler beside it. Pip hides the user's packages from a build, and offers its own."""
    users = [site.getusersitepackages()] if sys.prefix == sys.base_prefix else []
    for folder in map(Path, [*users, sysconfig.get_path("platlib"), *sys.path]):
        if (headers := folder / "lammps" / "include" / "lammps").is_dir():
            compilers = (parent / "bin" / "mpicc" for parent in folder.parents[:3])
            return headers, str(next(filter(Path.is_file, compilers), "mpicc"))
    raise SystemExit("pme-lammps is built against LAMMPS, which is not installed")


class BuildPlugin(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return f"{fullname.replace('.', os.sep)}.so"

    def build_extension(self, extension: Extension) -> None:
        if shutil.which("cargo") is None:
            raise SystemExit("pme-lammps needs a Rust toolchain to build: see https://rustup.rs")
        (headers, compiler), output = find_lammps(), Path(self.get_ext_fullpath(extension.name))
        output.parent.mkdir(parents=True, exist_ok=True)
        if subprocess.call([HERE / "build", output, headers], env={"MPICC": compiler, **os.environ}):
            raise SystemExit("the plugin could not be built; it needs a C++ compiler and libclang")


setup(
    ext_modules=[Extension("pme_lammps.pmeplugin", [])],
    cmdclass={"build_ext": BuildPlugin},
    # The usual folder has the name of the build script.
    options={"build": {"build_base": "staging"}},
)
