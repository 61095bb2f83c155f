"""Start a job quickly. In a small study, imports are most of its time."""

import atexit
import gc
import runpy
import sys
from importlib import import_module, util
from pathlib import Path
from typing import Any


def before_imports() -> None:
    """Pause the garbage collector until `after_imports`, and defer what SciPy imports in vain.

    Imports make little garbage, and looking for it takes a quarter of their time. So does the
    last collection, when the process exits.
    """
    gc.disable()
    atexit.register(gc.freeze)
    numpy = import_module("numpy")
    # SciPy copies all of NumPy's names, which loads its Fortran compiler and its test tools.
    for name in ("f2py", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def after_imports() -> None:
    """Collect garbage again, but not among the modules: visiting them copies a fork's pages."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def workflow_root() -> Path:
    """The folder with the Snakefile: inside the package in a wheel, else the checkout."""
    installed = Path(__file__).parents[1] / "workflow_files"
    return installed if installed.is_dir() else Path(__file__).parents[3]


def run_script(snakemake: Any) -> None:
    """Run the script that a rule's parameters name. `study.job.running` ends its imports."""
    if "pandas" not in sys.modules:
        before_imports()
    path = workflow_root() / "scripts" / f"{snakemake.params.script}.py"
    runpy.run_path(str(path), {"snakemake": snakemake}, "__main__")
