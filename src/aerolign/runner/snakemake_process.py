"""Snakemake in a process that loads at once and then waits, while the inputs are checked."""

import gc
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


class SnakemakeProcess:
    """One that `waiting_snakemake` has started."""

    def __init__(self, child: "subprocess.Popen[bytes]", post: socket.socket) -> None:
        self._child, self._post = child, post

    def share(self, descriptors: Sequence[int]) -> None:
        """They stay open until it ends, so a lock outlives this process. It need not read them."""
        if descriptors:
            socket.send_fds(self._post, [b"\0"], descriptors)

    def run(self, words: list[str], folder: Path, log: Path, tick: Callable[[], None]) -> int:
        """Its exit status. Its output goes to `log`, and `tick` is called every second."""
        child, request = self._child, [words, str(folder), str(log.absolute())]
        assert child.stdin
        log.touch()
        with suppress(OSError), child.stdin:  # one that has failed to load has said why
            child.stdin.write(json.dumps(request).encode())
        try:
            while child.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(1)
                tick()
        except KeyboardInterrupt:
            _interrupt_with_jobs(child.pid)
            child.wait()
            raise
        return child.returncode


def interrupt_on_kill() -> None:
    """Take `kill` and a closed terminal for Ctrl-C, so that Snakemake is stopped too."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if os.name == "posix" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as by nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def _interrupt_with_jobs(pid: int) -> None:
    """As Ctrl-C does, which on Windows has reached them all. Snakemake would wait for its jobs."""
    import psutil

    with suppress(psutil.Error, ValueError):
        for process in (parent := psutil.Process(pid), *parent.children(recursive=True)):
            with suppress(psutil.Error):
                process.send_signal(signal.SIGINT)


@contextmanager
def waiting_snakemake(variables: dict[str, str]) -> Iterator[SnakemakeProcess]:
    """It is ended unless it has run by the end of the block."""
    with ExitStack() as stack:
        post, letterbox = map(stack.enter_context, socket.socketpair())
        inherited = [letterbox.fileno()] if os.name == "posix" else []
        command, environment = [sys.executable, "-P", "-m", __name__], os.environ | variables
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=environment, pass_fds=inherited
        )
        stack.enter_context(child)
        stack.callback(child.kill)
        yield SnakemakeProcess(child, post)


def _find_cache_folder() -> None:
    """Snakemake and Numba need one. Where the home folder is read-only, it is the run's own."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snakemake")  # noqa: PTH111
    try:
        usual.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake/cache").absolute())


def _load_and_wait() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()  # imports leave little garbage, and looking for it takes a fifth of their time
    from snakemake.cli import main

    from aerolign.runner.fanout import FanOut  # noqa: F401  (for the Snakefile)
    from aerolign.runner.local_jobs import job_server

    gc.freeze()
    gc.enable()
    if request := sys.stdin.read():
        words, folder, log = json.loads(request)
        output = os.open(log, os.O_WRONLY | os.O_APPEND)
        for number in (1, 2):
            os.dup2(output, number)
        os.chdir(folder)
        # Not the inherited handler: a script's `&` leaves the signal ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _find_cache_folder()
        sys.argv = ["snakemake", *words]
        job_server()  # loads while Snakemake reads the workflow
        main()


if __name__ == "__main__":
    _load_and_wait()
