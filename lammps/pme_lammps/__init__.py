"""The pme plugin for LAMMPS. The `lmp` command of PyPI's LAMMPS loads it by itself.

For LAMMPS's Python module, which looks for no installed plugins, use `lmp.command(f"plugin load {pme_lammps.PLUGIN}")`.
"""

from pathlib import Path

# LAMMPS loads the files of a folder whose names end in "plugin.so".
PLUGIN = Path(__file__).resolve().with_name("pmeplugin.so")


def folder() -> str:
    """The folder of the plugin, for LAMMPS_PLUGIN_PATH."""
    return str(PLUGIN.parent)
