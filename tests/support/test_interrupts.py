import signal
import time
from contextlib import suppress

import pytest
from llvmlite import binding as llvm

from ddms_bayes.support.interrupts import interruptible


def as_numba_does():
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


def as_pymc_does():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def as_another_error():
    as_pymc_does()
    raise TypeError("cannot determine the type")


@pytest.mark.parametrize("hide", [as_numba_does, as_pymc_does, as_another_error])
def test_a_hidden_interrupt_is_raised_with_its_advice(hide, capsys):
    with pytest.raises(KeyboardInterrupt), interruptible("Run it again."):
        interruptible()(hide)()
    assert capsys.readouterr().err == "Run it again.\n"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert interruptible()(abs)(-1) == 1


def test_an_interrupt_that_python_drops_comes_again():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    steps = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        Unlucky()
        steps.extend(time.sleep(0.01) for _ in range(1_000))
    assert len(steps) < 1_000


def test_an_interrupt_waits_for_llvm_to_fetch_its_cached_code():
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine, fetched = llvm.Target.from_default_triple().create_target_machine(), []
    engine = llvm.create_mcjit_compiler(
        llvm.parse_assembly("define void @f() { ret void }"), machine
    )

    def fetch(module):
        signal.raise_signal(signal.SIGINT)
        fetched.append(module)

    engine.set_object_cache(getbuffer_func=fetch)
    with pytest.raises(KeyboardInterrupt), interruptible():
        engine.finalize_object()
    assert fetched


def test_other_errors_and_a_programs_own_handler_are_left_alone():
    with pytest.raises(SystemError), interruptible():
        raise SystemError
    heard = []
    before = signal.signal(signal.SIGINT, lambda *details: heard.append(True))
    try:
        interruptible()(signal.raise_signal)(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard == [True]
