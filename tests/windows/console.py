"""Presses Ctrl-C in the console of the process whose id is the argument, so that all who share that console get it."""

import ctypes
import signal
import sys

if __name__ == "__main__":
    kernel = ctypes.windll.kernel32
    kernel.FreeConsole()
    assert kernel.AttachConsole(int(sys.argv[1])), ctypes.WinError()
    kernel.SetConsoleCtrlHandler(None, True)  # this process ignores it
    assert kernel.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0), ctypes.WinError()
