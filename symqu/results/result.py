"""What every solver returns."""

from functools import cached_property

import numpy as np

from symqu.operators import ComplexArray, RealArray, to_array
from symqu.results import statistics
from symqu.results.record import Record, Stratum, is_hermitian, trace_norm


class Result:
    """The state of the system over time, with its errors. Immutable."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @classmethod
    def deterministic(
        cls,
        times: RealArray,
        states: ComplexArray,
        *,
        method: str,
        params: dict,
        picture: str,
        accuracy: float,
        fingerprint: str = "",
        notes: tuple[str, ...] = (),
    ) -> "Result":
        """A result without sampling error. `accuracy` bounds the error of an element."""
        times, states = np.array(times, float), np.array(states, complex)
        stratum = Stratum(np.ones(1, np.int64), states[None], float(accuracy), exact=True)
        return cls(
            Record(
                times,
                states.shape[-1],
                (stratum,),
                np.ones(1),
                method,
                dict(params),
                picture,
                fingerprint,
                tuple(notes),
                trace_norm=trace_norm(states[0]),
            )
        )

    @property
    def times(self) -> RealArray:
        return self._record.times

    @cached_property
    def states(self) -> ComplexArray:
        return statistics.average(self._record)

    def expect(self, operator: object) -> np.ndarray:
        matrix = to_array(operator, "The operator", self._record.params, self._record.dim)
        real, imaginary = statistics.estimate(
            self._record, statistics.expectation(self._record, matrix[None])
        ).mean.T
        return real if is_hermitian(matrix) else real + 1j * imaginary

    def stderr(self, operator: object) -> np.ndarray:
        matrix = to_array(operator, "The operator", self._record.params, self._record.dim)
        return np.sqrt(
            statistics.estimate(
                self._record, statistics.expectation(self._record, matrix[None])
            ).variance.sum(axis=1)
        )
