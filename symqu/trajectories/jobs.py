"""Jobs: batches of trajectories that give the same bits wherever and whenever they run."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from symqu.errors import MethodError
from symqu.operators import ComplexArray
from symqu.unravelings.method import Batch, Sampler
from symqu.unravelings.trials import random_words


class Job(NamedTuple):
    stratum: int
    slot: int  # the batch of the stratum that this job adds to
    size: int
    keep: int
    stream: str  # names its random numbers


class BranchError(MethodError):
    """A method failed while it sampled `stratum`."""

    def __init__(self, message: str, time: float | None = None, stratum: int = 0) -> None:
        super().__init__(message, time)
        self.stratum = stratum


@dataclass(frozen=True)
class Workload:
    """All that a worker needs. The lists have one entry for each stratum."""

    samplers: list[Sampler]
    kets: list[ComplexArray]
    names: list[str]
    largest: list[int]  # trajectories in one job
    observables: ComplexArray | None
    shape: tuple[int, ...]  # of the sums of a batch

    def run(self, job: Job) -> Batch:
        sampler, ket = self.samplers[job.stratum], self.kets[job.stratum]
        try:
            return sampler.run(ket, job.size, random_words(job.stream), self.observables, job.keep)
        except MethodError as error:
            message = f"Method {self.names[job.stratum]}. {error}"
            raise BranchError(message, error.time, job.stratum) from None


def schedule(
    workload: Workload,
    stream: str,
    counts: Sequence[int],
    slots: Sequence[int],
    keep: Sequence[int],
) -> Iterator[Job]:
    """Jobs in a fixed order in which all strata advance together, so that any prefix is a run."""

    def of_stratum(s: int) -> Iterator[tuple[float, Job]]:
        count = counts[s]
        rounds = -(-count // (slots[s] * workload.largest[s]))
        pieces = min(slots[s] * rounds, count)
        for j in range(pieces):
            before = j * count // pieces
            size = (j + 1) * count // pieces - before
            job = Job(
                s, j % slots[s], size, min(max(keep[s] - before, 0), size), f"{stream}/{s}/{j}"
            )
            # Two batches of every stratum come first: from then on there are error bars.
            yield (j - 2 if j < 2 else j / pieces), job

    return (job for _, job in heapq.merge(*map(of_stratum, range(len(counts)))))
