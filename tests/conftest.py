import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_as_in_a_terminal():
    """A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C need it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="class")
def integrating():
    """Makes `solve` integrate an exact generator, and holds the map that it would apply to that."""
    from symqu.solvers import master_equation

    def both(generator, start, times):
        states, error = master_equation.evolve(generator, start, times)
        if generator.known_map is not None:
            mapped, allowance = generator.known_map(start, times)
            assert abs(mapped - states).max() <= error + allowance
        return states, error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(master_equation, "propagate", both)
        yield


@pytest.fixture(autouse=True)
def no_haste_after_a_timeout(monkeypatch):
    """Whether a run that is past its timeout gets a result must not depend on the machine."""
    monkeypatch.setattr("symqu.trajectories.execution.GRACE", float("inf"))
