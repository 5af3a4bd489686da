"""The command line. Little is imported before `main` can answer Ctrl-C."""

import contextlib
import errno
import gc
import os
import signal
import sys
import warnings
from types import FrameType

from replicatebe._errors import ConvergenceError, ConvergenceWarning, InputError

INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h"


def main() -> None:
    """Run a command, and turn the package's errors into a message and an exit status."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with contextlib.suppress(ValueError):  # only the main thread may handle signals
            signal.signal(signal.SIGINT, _interrupt)
    try:
        from replicatebe.cli.output import Forgiving

        # A column's name may be in a script that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        with (
            contextlib.redirect_stdout(Forgiving(sys.stdout)),
            contextlib.redirect_stderr(Forgiving(sys.stderr)),
        ):
            _run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        if signal.getsignal(signal.SIGINT) is _interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Leave at once during an import, where JAX would swallow the exception or abort on it."""
    while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
        frame = frame.f_back
    if frame is None:
        raise KeyboardInterrupt
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)  # a progress bar may have hidden it
    os._exit(INTERRUPTED)


def _run() -> None:
    gc.set_threshold(100_000)  # or a tenth of the time to import goes on looking for garbage
    from replicatebe.cli.app import app
    from replicatebe.cli.output import BAD_INPUT, FAILED, silence
    from replicatebe.cli.study_options import with_log_base

    warnings.simplefilter("ignore", ConvergenceWarning)  # the commands print it themselves
    # Our matrices are small, and idle BLAS threads would spin on the cores that simulate.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        # Expanded as a pattern, "study[1].csv" would become study1.csv on Windows.
        try:
            app(with_log_base(sys.argv[1:]), prog_name="replicatebe", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except (InputError, ConvergenceError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        print(f"Error: Cannot write the output: {error.strerror}. Make room.", file=sys.stderr)
        silence(sys.stdout)
        sys.exit(BAD_INPUT)
