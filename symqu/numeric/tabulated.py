"""A generator that is costly to evaluate, replaced by its polynomials on the panels."""

import numpy as np

from symqu.numeric import panels
from symqu.numeric.generator import NumericGenerator, Table
from symqu.operators import ComplexArray, RealArray


class TabulatedGenerator(NumericGenerator):
    """For a constant operator basis F. The error is that of `panels`: 1e-10 in a time integral."""

    _series: tuple[RealArray, Table, ComplexArray, ComplexArray] | None = None

    def panels(self, end: float) -> RealArray:
        if self._series is None or end > self._series[0][-1]:
            self._series = None
            edges = super().panels(end)
            if len(edges) > 1:
                self._series = self._expand(edges)
            return edges
        return np.append(self._series[0][self._series[0] < end], end)

    def table(self, times: RealArray) -> Table:
        times = np.asarray(times, dtype=float)
        if self._series is None or times.max(initial=0) > self._series[0][-1]:
            return super().table(times)
        edges, sample, *series = self._series
        which = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2)
        weights = panels.polynomials(2 * (times - edges[which]) / np.diff(edges)[which] - 1)
        H, K = (np.empty((len(times), *s.shape[2:]), complex) for s in series)
        for panel in np.unique(which):
            here = which == panel
            H[here], K[here] = (np.tensordot(weights[here], s[panel], 1) for s in series)
        return Table(H, K, sample.F, sample.diagonal)

    def _expand(self, edges: RealArray) -> tuple[RealArray, Table, ComplexArray, ComplexArray]:
        times = panels.nodes(edges[:-1], edges[1:])
        table = super().table(times.ravel())
        series = []
        for values in (table.H, table.K):
            shape = values.shape[1:]
            values = np.broadcast_to(values, (times.size, *shape)).reshape(*times.shape, -1)
            series.append((panels.TO_COEFFICIENTS @ values).reshape(*times.shape, *shape))
        return edges, Table(table.H[:1], table.K[:1], table.F, table.diagonal), *series  # type: ignore[return-value]
