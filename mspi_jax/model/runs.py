"""A simulation of many cases from start to end: progress, checkpoints and agreement on inputs."""

import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Int

from mspi_jax import defaults, limits
from mspi_jax.engines.simulation.draws import Draws, Stream
from mspi_jax.errors import LimitError, SetupError, check_number
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import check_seed, system_name
from mspi_jax.index.rules import Rules
from mspi_jax.model.cases import Case
from mspi_jax.numerics.devices import check_equal_shares, describe_devices
from mspi_jax.results import digest

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""

_SAVE_SECONDS = 5.0
_IDENTIFYING = (
    "name",
    "kind",
    "baseline",
    "exposure",
    "birnbaum",
    "mission",
    "alpha",
    "beta",
    "lump_into",
)


class Store(Protocol):
    """Where a run keeps its counts. `inputs` is the digest of all that decides them."""

    def read(self, inputs: str) -> list[int] | None: ...

    def write(self, inputs: str, counts: list[int]) -> None: ...


@dataclass(frozen=True)
class Run:
    """How to simulate. `histories` is per scenario."""

    histories: int = defaults.HISTORIES
    seed: int = defaults.SEED
    batch_size: int | None = None
    checkpoint: Store | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if check_number("histories", self.histories, positive=True, whole=True) > limits.HISTORIES:
            raise LimitError(f"histories is past the limit of {limits.HISTORIES:.0e}; give fewer")
        object.__setattr__(self, "histories", int(self.histories))
        object.__setattr__(self, "seed", check_seed(self.seed))
        if self.batch_size is not None:
            size = check_number(
                "batch_size", self.batch_size, positive=True, whole=True, below=2**24 + 1
            )
            object.__setattr__(self, "batch_size", int(size))

    def stream(self, case: Case, scenario: str) -> Stream:
        """Streams follow names, so a scenario's counts do not depend on which others are run."""
        names = f"{system_name(case.request.labels)}\0{case.treatment}\0{scenario}"
        return self.seed, zlib.crc32(names.encode(errors="backslashreplace"))

    def draws(self, case: Case) -> Draws:
        streams = [self.stream(case, scenario) for scenario in case.scenarios]
        return Draws(self.histories, streams, self.batch_size)

    def describe(self) -> dict[str, str]:
        return {
            "method": f"simulation of {self.histories:,} histories a scenario; "
            "errors are standard errors",
            "seed": str(self.seed),
            "device": describe_devices(sharded=True),
        }


class Job(Protocol):
    """One case's share of a run: an array of counts, whose first axis is the scenario."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def drawn(self, counts: np.ndarray) -> Int[np.ndarray, " scenarios"]:
        """How many histories these counts hold."""

    def advance(self, counts: np.ndarray) -> Iterator[int]:
        """Add the missing histories a range at a time, and yield the number of each."""


def run_jobs(jobs: Sequence[Job], run: Run, inputs: Any) -> list[Int[np.ndarray, "..."]]:
    """Each job's counts, when all are drawn. `inputs` is plain data that identifies the jobs."""
    identity = digest([inputs, run.histories, run.seed])
    ends = np.cumsum([np.prod(job.shape) for job in jobs])
    ledger = _opening_counts(run.checkpoint, identity, int(ends[-1]))
    parts = zip(jobs, np.split(ledger, ends[:-1]), strict=True)
    counts = [part.reshape(job.shape) for job, part in parts]
    total = run.histories * sum(job.shape[0] for job in jobs)
    done = sum(sum(job.drawn(own).tolist()) for job, own in zip(jobs, counts, strict=True))

    def save() -> float:
        if run.checkpoint is not None and jax.process_index() == 0:
            run.checkpoint.write(identity, ledger.tolist())
        return time.monotonic()

    saved = save()
    try:
        for job, own in zip(jobs, counts, strict=True):
            for histories in job.advance(own):
                done += histories
                if time.monotonic() - saved > _SAVE_SECONDS:
                    saved = save()
                if run.progress:
                    run.progress(done, total)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if jax.process_count() == 1:
            raise
        raise SetupError(f"a worker was lost, so the run has no answer: {error}") from error
    finally:
        save()
    return counts


def case_identity(applied: AppliedPriors, cases: Sequence[Case], rules: Rules) -> list[Any]:
    """All that decides the cases' counts. Stored checkpoints depend on this exact form."""
    table = applied.mode_table
    modes = [[getattr(mode, column) for column in _IDENTIFYING] for mode in table.modes]
    layout = [
        [
            {name: value for name, value in case.request.labels.items() if name != "unit"},
            case.treatment,
            list(case.scenarios),
            case.priors,
        ]
        for case in cases
    ]
    identity = [modes, table.starts, layout, [str(priors) for priors in applied.sets]]
    return [*identity, str(rules), [mode.component for mode in table.modes]] if rules else identity


def _opening_counts(store: Store | None, identity: str, size: int) -> Int[np.ndarray, " counts"]:
    """Zeros, or the checkpoint's counts. The first process reads it for all."""
    counts = np.zeros(size, np.int64)
    if store is not None and jax.process_index() == 0:
        counts[:] = store.read(identity) or 0
    if jax.process_count() > 1:
        from jax.experimental import multihost_utils

        check_equal_shares()
        identities = multihost_utils.process_allgather(np.frombuffer(identity.encode(), np.uint8))
        if (identities != identities[:1]).any():
            raise SetupError("the processes were given different inputs; start each the same way")
        counts[:] = multihost_utils.broadcast_one_to_all(counts)
    return counts
