import sys

collect_ignore_glob = [] if sys.platform == "win32" else ["test_*.py"]  # `make test-windows` runs them under Wine
