"""The short cuts through numba's compiler give what plain numba and Python give."""

import gc
import signal

import numba
import numpy as np
import pytest
from numba.core import errors, registry

from gpi_lab.runtime.jit import SHORT_CUTS_ARE_TESTED, helper, inlined, kernel

if not SHORT_CUTS_ARE_TESTED:
    pytest.skip("With this numba the short cuts are not taken.", allow_module_level=True)

from gpi_lab.runtime.compiler import calls, lowering, pipeline


def uncached(function, **options):
    compiled = kernel(function, **options)
    compiled._cache._stamped = numba.core.caching.NullCache()
    return compiled


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(
        pipeline.KernelCompiler, "compile_extra", lambda self, f: self._short().compile_extra(f)
    )


@inlined
def clipped(x, low, high):
    return min(max(x, low), high)


@helper
def from_the_end(array, place):
    return array[-1 - place]


def mixed(reals, counts, flags, out):
    total = 0
    for i in range(len(reals)):
        out[i - len(out)] = clipped(reals[i], -1, 2.5) + from_the_end(counts, i) ** 2
        flags[np.uint32(i)] = reals[i] > counts[i]
        counts[i] = max(counts[i] // 2, i)
        total += flags[i] + counts[i] % 3
    return total, max(np.nan, 1.0), max(1.0, np.nan), min(np.nan, 1.0), min(1.0, np.nan)


@pytest.mark.parametrize("allocates", [False, True])
def test_indexing_arithmetic_and_extrema_are_pythons(no_fallback, allocates):
    def outcome(function):
        reals = np.array([-3.0, np.nan, 0.5, 7.0, np.inf])
        arrays = reals, np.array([4, -9, 0, 3, 11], np.int32), np.zeros(5, bool), np.zeros(5)
        return function(*arrays), arrays

    np.testing.assert_equal(outcome(uncached(mixed, allocates=allocates)), outcome(mixed))


def test_a_kernel_that_allocates_frees_its_arrays(no_fallback):
    def last_of_many(rounds):
        kept = np.zeros(3)
        for turn in range(rounds):
            kept = np.full(3, turn + kept[0])
        return kept

    result = uncached(last_of_many)(5)
    assert result.tolist() == [10.0] * 3
    assert result.base.refcount == 1


def test_a_kernel_is_compiled_once_for_all_the_constants_it_is_given(no_fallback):
    double = uncached(lambda x: 2 * x, allocates=False)
    assert uncached(lambda: double(1) + double(2), allocates=False)() == 6
    assert len(calls.as_callee(numba.typeof(double)).dispatcher.signatures) == 1


def test_a_kernel_does_not_take_fastmath_from_its_first_caller(no_fallback):
    lost = uncached(lambda a, b: (a + b) - a, allocates=False)
    assert uncached(lambda a, b: lost(a, b), allocates=False, fastmath=True)(1e20, 1.0) == 0
    assert lost(1e20, 1.0) == 0


def test_plain_numba_takes_over_where_its_insides_differ(monkeypatch):
    monkeypatch.setattr(lowering.DirectLower, "lower_binop", lambda self: None)
    compiled = uncached(lambda a, b: a + b)
    assert compiled(2, 3) == 5
    assert type(compiled.overloads[compiled.signatures[0]].library).__name__ == "JITCodeLibrary"


def test_ctrl_c_is_not_lost_while_llvm_hands_over_its_code(monkeypatch):
    compiled = uncached(lambda a: a + 1)
    uncached(lambda: 0)()  # numba's own functions are ready.
    engine = registry.cpu_target.target_context.codegen()._engine._ee
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_object_cache_notify", lambda *_: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            compiled(1)
    assert compiled(1) == 2


def test_a_faulty_kernel_gets_numbas_error_and_the_collector_resumes():
    with pytest.raises(errors.TypingError, match="no_such_thing"):
        uncached(lambda a: a.no_such_thing)(1.0)
    assert gc.isenabled()
