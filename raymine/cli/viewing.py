"""The command that opens MLflow's page."""

from contextlib import suppress
from typing import Annotated

import typer

from raymine.cli.app import app
from raymine.cli.options import TrackingUri


@app.command()
def ui(
    tracking_uri: TrackingUri = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The page's port.  [default: 5000, or any that is free]")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Open MLflow's page on the tracked runs."""
    import threading
    import webbrowser

    from raymine.platforms import handling_stop_signals
    from raymine.tracking.page import serve_page
    from raymine.tracking.stores import find_store

    store = find_store(tracking_uri)

    def show(address: str) -> None:
        print(f"The runs of {store} are at {address}\nCtrl-C closes the page.", flush=True)
        if not no_browser:  # in a thread, since some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    def stop() -> None:
        raise KeyboardInterrupt

    if store.is_server:
        print(f"The runs are at {store}")
        if not no_browser:
            webbrowser.open(store.uri)
    else:
        with suppress(KeyboardInterrupt), handling_stop_signals(stop):
            serve_page(store, port, show)
