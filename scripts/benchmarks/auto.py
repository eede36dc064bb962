"""Building and running AUTO-07p, as Debian installs it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

PROGRAM = """\
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer ndim, icp(*), ijac
  double precision u(ndim), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *)
{rates}end subroutine
""" + "".join(
    f"subroutine {x}\nend subroutine\n" for x in ("stpnt", "bcnd", "icnd", "fopt", "pvls")
)


def build(folder: Path, rates: str) -> bool:
    """From the Fortran statements that set `f`. False if AUTO or gfortran is missing."""
    library = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
    if not (library.is_dir() and shutil.which("gfortran")):
        return False
    (folder / "model.f90").write_text(PROGRAM.format(rates=rates))
    words = ["gfortran", "-O2", "-fopenmp", "model.f90", *library.glob("*.o")]
    subprocess.run([*words, "-o", "model.exe"], cwd=folder, check=True)
    return True


def run(folder: Path, constants: str) -> tuple[float, str]:
    """The seconds on its own timer, which leaves out starting the program, and what it prints."""
    (folder / "fort.2").write_text(constants)
    text = subprocess.run(["./model.exe"], cwd=folder, capture_output=True, text=True).stdout
    return float(re.findall(r"Total Time\s+(\S+)", text)[0]), text
