"""The head process of an embedded Ray: the one that raymine starts for a job on a single machine.

It prints Ray's address, and ends all of Ray when its standard input closes. That input closes however the driver ends,
so nothing is left behind even after `kill -9`.
"""

import contextlib
import ctypes
import gc
import os
import shutil
import sys
import threading
import traceback

import psutil

_SET_CHILD_SUBREAPER = 36  # an option of Linux's `prctl`


def _start_ray(folder: str, cores: int) -> None:
    try:
        import ray

        _leave_out_services()
        context = ray.init(
            address="local",
            num_cpus=cores,
            num_gpus=0,
            resources={"TPU": 0},  # or Ray asks a cloud's metadata service for accelerators
            include_dashboard=False,
            log_to_driver=False,
            _node_ip_address="127.0.0.1",
            _temp_dir=folder,
        )
        print("address", context.address_info["gcs_address"], flush=True)
    except BaseException as error:
        traceback.print_exc()
        print("fault", " ".join(str(error).split()), flush=True)
    threading.Event().wait()  # Ray's processes end with the thread that started them


def _leave_out_services() -> None:
    """Switch off Ray's autoscaler, API server and log monitor, for which `ray.init` has no option.

    They serve no purpose here, and take a third of Ray's start-up time and memory.
    """
    from ray._private.node import Node

    for name in ("start_monitor", "start_api_server", "start_log_monitor"):
        setattr(Node, name, lambda *arguments, **options: None)


def _is_console(process: psutil.Process) -> bool:
    """Windows lists the host of a process's console among its children. That ends by itself, and must not before."""
    with contextlib.suppress(psutil.Error, OSError):
        return sys.platform == "win32" and "conhost.exe" in " ".join(process.cmdline()).lower()
    return False


def _end_descendants() -> None:
    while descendants := [each for each in psutil.Process().children(recursive=True) if not _is_console(each)]:
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        if psutil.wait_procs(descendants, timeout=5)[1]:
            return


def main(folder: str, cores: str) -> None:
    """Run a Ray with so many `cores` until standard input closes, and then remove its temporary `folder`."""
    if sys.platform == "linux":  # so that a worker whose parent is gone is still found and reaped
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    gc.set_threshold(200_000)  # which shortens the import of Ray
    # On Windows, loading a library or starting a process hangs while another thread is reading standard input.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_start_ray, args=(folder, int(cores)), daemon=True).start()
    while os.read(lifeline, 1):
        pass
    _end_descendants()
    os.chdir(os.pardir)  # Windows removes neither the current folder nor the open log
    os.close(2)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
