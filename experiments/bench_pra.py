"""Reading a report of SCRAM of 1 GB: its memory and time, against a report a tenth the size."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from timing import ROOT, Process, describe_machine, verdict

GIGABYTE = 10**9
EVENTS = 2_000
# Every report is made so that the importances of E0 add up to 1e-4. The reader gives its own peak
# memory, since the figure that a parent gets is never below the parent's own.
READ = """
import re, sys, time, warnings
from mspi_jax import read_system
warnings.simplefilter("ignore")
began = time.process_time()
[mode] = read_system(sys.argv[1], importance=sys.argv[2], top="CD").modes
assert abs(mode.birnbaum / 1e-4 - 1) < 1e-9
peak = re.search(r"VmHWM:(.*)kB", open("/proc/self/status").read())[1]
print(time.process_time() - began, int(peak) / 1e3)
"""
CUT_SET = (
    '      <product order="4" probability="1e-12" contribution="1e-06">\n'
    + "".join(f'        <basic-event name="E{number}"/>\n' for number in range(4))
    + "      </product>\n"
)


def sequence(number: int, birnbaum: float, thousands_of_cut_sets: int) -> Iterator[str]:
    top = f'initiating-event="I{number}" name="CD"'
    yield f'    <sum-of-products {top} probability="{birnbaum / 100}" distribution="0 0 0 1">\n'
    yield from [CUT_SET * 1_000] * thousands_of_cut_sets
    yield f"    </sum-of-products>\n    <importance {top}>\n"
    figures = f'probability="0.004" MIF="{birnbaum:.12e}" CIF="0.4" DIF="0.4" RAW="100" RRW="1.7"'
    for event in range(EVENTS):
        yield f'      <basic-event name="E{event}" occurrence="1" {figures}/>\n'
    yield "    </importance>\n"


def of_cut_sets(size: int) -> Iterator[str]:
    for number in range(10):
        yield from sequence(number, 1e-5, size // (10 * 1_000 * len(CUT_SET)))


def of_importances(size: int) -> Iterator[str]:
    count = size // sum(map(len, sequence(0, 1e-5, 0)))
    for number in range(count):
        yield from sequence(number, 1e-4 / count, 0)


def read(system: Path, report: Path) -> Process:
    """The processor's seconds and the peak memory of a fresh process."""
    command = (sys.executable, "-c", READ, system, report)
    printed = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    return Process(*map(float, printed.split()))


def main(size: int = GIGABYTE) -> None:
    if sys.platform != "linux":
        print("This benchmark needs Linux, to measure memory.")
        return
    print(describe_machine())
    kinds: dict[str, Callable[[int], Iterator[str]]] = {
        "ten sequences with long lists of cut sets": of_cut_sets,
        f"many sequences of {EVENTS:,} events each": of_importances,
    }
    with tempfile.TemporaryDirectory() as folder:
        system, report = Path(folder, "system.csv"), Path(folder, "report.xml")
        system.write_text("mode,kind,baseline,exposure,event\nFTS,demand,0.004,120,E0\n")
        for name, results in kinds.items():
            runs = []
            for length in (size // 10, size):
                with report.open("w") as file:
                    file.write("<report>\n  <results>\n")
                    file.writelines(results(length))
                    file.write("  </results>\n</report>\n")
                runs.append(read(system, report))
            tenth, whole = runs
            print(
                f"{name}: {size / 1e6:,.0f} MB in {whole.seconds:.1f} s and {whole.megabytes:.0f} "
                f"MB of memory. Against a tenth of the size, the memory is "
                f"{verdict(whole.megabytes / tenth.megabytes, most=1.2)} and the time "
                f"{verdict(whole.seconds / tenth.seconds, most=12)}"
            )


if __name__ == "__main__":
    main()
