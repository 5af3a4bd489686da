"""The engine in forked workers, and under JAX settings that once broke it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import replicatebe as rbe
from replicatebe.engine.runtime import compiled

START = """
import os, signal, sys, warnings
import replicatebe as rbe
warnings.simplefilter("ignore")
def fit(response):
    return rbe.fit(rbe.datasets.load("full-replicate"), response).ratio
def in_child(action):
    if os.fork() == 0:
        print(action(), flush=True)
        os._exit(0)
    os.wait()
"""
INTERRUPTED = """
import jax
def interrupted():
    def ring(*_):
        raise TimeoutError
    signal.signal(signal.SIGALRM, ring)
    from replicatebe.engine.runtime import interpreter
    launch = interpreter._launch
    def ring_and_launch():  # the alarm then comes while the fit waits for its reply
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        return launch()
    interpreter._launch = ring_and_launch
    try:
        fit("AUC")
    except TimeoutError:
        return fit("Cmax")
in_child(interrupted)
"""
OWN_JAX_FIRST = """
import jax.numpy as jnp
(jnp.ones((300, 300)) @ jnp.ones((300, 300))).block_until_ready()
in_child(lambda: fit("Cmax"))
"""
PLAIN = 'print(fit("Cmax"))'


def assert_fits_cmax(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", START + code],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=300,  # the faults here were hangs
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == rbe.fit(rbe.datasets.load("full-replicate"), "Cmax").ratio


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform does not fork")
@pytest.mark.parametrize("code", [INTERRUPTED, OWN_JAX_FIRST], ids=["interrupted", "own-jax"])
def test_a_forked_worker_gets_the_answer_to_its_own_call(code):
    assert_fits_cmax(code)


def test_fits_where_jax_is_confined_to_a_gpu_that_is_not_there():
    assert_fits_cmax(PLAIN, JAX_PLATFORMS="cuda")


def test_a_program_from_the_cache_of_jax_is_never_sealed_as_ours(tmp_path):
    ours = tmp_path / "ours"
    both = {
        "REPLICATEBE_CACHE": ours,
        "JAX_COMPILATION_CACHE_DIR": tmp_path / "theirs",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0,
    }
    assert_fits_cmax(PLAIN, **both)
    shutil.rmtree(ours)
    assert_fits_cmax(PLAIN, **both)
    assert_fits_cmax(PLAIN, REPLICATEBE_CACHE=ours)


def test_one_rejected_option_leaves_the_others():
    options = {"xla_cpu_enable_fast_math": False, "xla_no_such_option": True}
    assert compiled._supported_options(options) == {"xla_cpu_enable_fast_math": False}
    with compiled.float64_on_cpu():
        assert compiled.Program.compile(jax.numpy.square, (np.array(3.0),), options)(3.0) == 9


def test_without_owners_of_files_the_cache_stays_in_the_users_profile(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setenv("REPLICATEBE_CACHE", str(tmp_path / "shared"))
    assert compiled.cache_path(("key",)).is_relative_to(tmp_path / "home")


def test_the_key_names_the_processors_features_on_any_system(monkeypatch):
    monkeypatch.setattr(compiled, "Path", lambda name: Path(name, "absent"))
    assert str(np.show_config(mode="dicts")["SIMD Extensions"]) in compiled._processor()
