"""Compare every verb's answers on a GPU with the CPU's, and time both beside other tools.

Run `make gpu-report`, or name some jobs: `python scripts/gpu_report.py scan rivals`. It prints
Markdown, needs no network and no extra of jaxfish but `cuda`, and ends within eight minutes. It
exits with 1 if an answer differs or is missing. `--device cpu --small` tries it with no GPU.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

from agreement import FLOOR, gaps, standard
from benchmarks.workloads import SMALL_SIDE, jobs
from gpu import measuring
from gpu.isolation import NoAnswerError, alone
from gpu.measuring import Contender, Timed

import jaxfish as jf

RIVALS, RIVALS_SIDE = "rivals", 1024
# In seconds. The first leaves time to compare the last answers, and the second keeps one call
# that hangs from taking the time of all the others.
ALL_CALLS, ONE_CALL = 450, 90
# Relative, at the end of a trajectory. A sound method stays well within a thousand times its rtol.
WORST_ERROR = 1e-3


class Report:
    def __init__(self, device: str, small: bool, seconds: float) -> None:
        self.device, self.small = device, small
        self.failures: list[str] = []
        self.fallbacks: list[str] = []
        self._deadline = time.monotonic() + seconds

    def rivals(self) -> None:
        from benchmarks import two_zone

        side = SMALL_SIDE if self.small else RIVALS_SIDE
        print(f"\nTrajectories of `two_zone` in {side} x {side} cells, at rtol {two_zone.RTOL:g}.")
        print("Times include the copies to and from the device. Errors are relative, at the end.\n")
        _header("Method", "First call, s", "Later, s", "Times `vmap`", "Median error", "Largest")
        plain = None
        for contender in Contender:
            call = partial(measuring.ensemble, contender, self.device, side)
            if not (timed := self._measured(contender, call)):
                _row(contender, "not measured", *[""] * 4)
                continue
            plain = timed.later if contender == Contender.PLAIN else plain
            median, largest = two_zone.errors(timed.answer)
            if not largest <= WORST_ERROR:
                self.failures.append(f"{contender}: its error is {largest:.1e}")
            gain = f"{plain / timed.later:.1f}" if plain else ""
            _row(_marked(contender, timed), *_times(timed), gain, f"{median:.1e}", f"{largest:.1e}")

    def verbs(self, names: list[str]) -> None:
        print("\nEach verb on the CPU and on the device. Codes and counts must be equal.")
        print(f"A number's error is relative to its size, or to {FLOOR} if it is smaller.\n")
        _header(
            *("Job", "Cells", "CPU first, s", "CPU later, s", "Device first, s", "Device later, s"),
            *("Times the CPU", "Largest error", "Tolerance", "Values that differ"),
        )
        known = jobs(self.small)
        for name in names:
            cpu, own = (
                self._measured(f"{name} on the {x}", partial(measuring.verb, name, x, self.small))
                for x in ("cpu", self.device)
            )
            verdict = self._compared(name, own, cpu) if cpu and own else [""] * 4
            label, cells = _marked(f"`{name}`", cpu, own), f"{known[name].cells:,}"
            _row(label, cells, *_times(cpu), *_times(own), *verdict)

    def conclude(self) -> int:
        for title, lines in (("Fell back to `vmap`", self.fallbacks), ("FAILED", self.failures)):
            if lines:
                print(f"\n{title}:\n", *(f"- {line}" for line in lines), sep="\n")
        if not self.fallbacks:
            print("\nNo kernel that ran fell back to `vmap`.")
        if not self.failures:
            print("\nEvery answer agrees.")
        return int(bool(self.failures))

    def _measured(self, label: str, call: Callable[[], Timed | None]) -> Timed | None:
        try:
            timed = alone(call, min(ONE_CALL, self._deadline - time.monotonic()))
        except NoAnswerError as error:
            self.failures.append(f"{label}: {error}")
            return None
        if timed:
            self.fallbacks += [f"{label}: {warning}" for warning in timed.fallbacks]
        return timed

    def _compared(self, name: str, own: Timed, cpu: Timed) -> list[str]:
        found = gaps(own.answer, cpu.answer)
        self.failures += [
            f"{name}: {gap.differing:,} of the {gap.size:,} values of `{gap.name}` differ"
            + (f", by up to {gap.largest:.1e}" if gap.largest else "")
            for gap in found
            if gap.differing
        ]
        return [
            f"{cpu.later / own.later:.1f}",
            f"{max(gap.largest or 0 for gap in found):.1e}",
            f"{standard(cpu.answer).tolerance:.0e}",
            f"{sum(gap.differing for gap in found):,}",
        ]


def _marked(label: str, *runs: Timed | None) -> str:
    return f"{label} (fell back to `vmap`)" if any(x and x.fallbacks for x in runs) else label


def _times(timed: Timed | None) -> list[str]:
    return [f"{timed.first:.2f}", f"{timed.later:.3f}"] if timed else ["not measured", ""]


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _header(*titles: str) -> None:
    _row(*titles)
    print("|---" * len(titles) + "|")


def main(words: list[str]) -> int:
    known = [RIVALS, *jobs()]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--device", choices=("gpu", "cpu"), default="gpu")
    parser.add_argument("--small", action="store_true", help="a few cells in each job")
    parser.add_argument("--seconds", type=float, default=ALL_CALLS, help="the time for all jobs")
    arguments = parser.parse_args(words)
    names = arguments.jobs or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no job {min(unknown)}; choose from {', '.join(known)}")
    report = Report(arguments.device, arguments.small, arguments.seconds)
    try:
        machine = alone(partial(measuring.describe, arguments.device), ONE_CALL)
    except NoAnswerError as error:
        sys.exit(f"the {arguments.device} did not start ({error}); jaxfish doctor says more")
    print(f"Measured on {machine}, jaxfish {jf.__version__}.")
    if RIVALS in names:
        report.rivals()
    if verbs := [name for name in names if name != RIVALS]:
        report.verbs(verbs)
    return report.conclude()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
