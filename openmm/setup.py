"""Builds the plugin against the OpenMM that it will run with, and links the engine into it."""

import json
import runpy
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ENGINE = Path(__file__).resolve().parent.parent / "crates" / "pme-c"


def find_openmm() -> dict[str, Any]:
    """The contents of `openmm.version`. Pip hides the user's packages from a build, and offers the latest OpenMM."""
    users = [site.getusersitepackages()] if sys.prefix == sys.base_prefix else []
    for folder in [*users, sysconfig.get_path("platlib"), *sys.path]:
        if (file := Path(folder, "openmm", "version.py")).is_file():
            return runpy.run_path(str(file))
    raise SystemExit("pme-openmm is built against OpenMM, which is not installed")


def build_engine() -> str:
    """Returns the static library."""
    if shutil.which("cargo") is None:
        raise SystemExit("pme-openmm needs a Rust toolchain to build: see https://rustup.rs")
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=ENGINE).splitlines())
    return next(str(file) for message in messages for file in message.get("filenames", []) if file.endswith("pme_c.a"))


class BuildPlugin(build_ext):
    def build_extension(self, extension: Extension) -> None:
        openmm = find_openmm()
        libraries = Path(openmm["openmm_library_path"])
        headers = libraries.parent / "include"
        extension.include_dirs = [str(ENGINE / "include")]
        for folder in (headers, headers / "openmm" / "reference"):
            extension.extra_compile_args += ["-isystem", str(folder)]
        # The wheels of OpenMM 8.3 have the older of libstdc++'s two layouts of a string.
        if sys.platform == "linux" and b"__cxx11" not in (libraries / "libOpenMM.so").read_bytes():
            extension.define_macros = [("_GLIBCXX_USE_CXX11_ABI", "0")]
        extension.library_dirs = [str(libraries), str(libraries / "plugins")]
        extension.extra_objects = [build_engine()]
        # An earlier build may have been for another OpenMM.
        self.force = True
        super().build_extension(extension)
        Path(self.get_ext_fullpath(extension.name)).with_name("openmm_version.txt").write_text(openmm["full_version"])


plugin = Extension(
    "pme_openmm._plugin",
    sorted(str(file) for file in Path("src").glob("*.cpp")),
    libraries=["OpenMM", "OpenMMCPU"],
    extra_compile_args=["-std=c++17", "-O2", "-g0"],
    extra_link_args=["-Wl,--exclude-libs,ALL,--gc-sections", "-s"] if sys.platform == "linux" else [],
)
setup(ext_modules=[plugin], cmdclass={"build_ext": BuildPlugin})
