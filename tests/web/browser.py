"""Chromium, kept off the network, and pages that note all that goes wrong."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from spcflow.connectors.listener import Listener
from spcflow.runtime.daemon.health import DaemonHealth
from spcflow.web.server import serving
from tests.support import free_port, program

PATIENCE = 120_000
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


def watched_page(browser, faults, **options):
    """A page whose console errors, exceptions, alerts and requests off loopback are added to `faults`."""
    context = browser.new_context(**{"viewport": {"width": 1366, "height": 768}, **options})
    context.set_default_timeout(PATIENCE)
    page = context.new_page()

    def check(request):
        url = urlsplit(request.url)
        if url.scheme not in ("file", "data", "blob") and url.hostname != "127.0.0.1":
            faults.append(f"request to {request.url}")

    def refuse(dialog):
        faults.append(f"alert: {dialog.message}")
        dialog.dismiss()

    context.on("request", check)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", refuse)
    return page


@contextmanager
def served(state):
    """The address of the dashboard of a state whose run has ended."""
    health, port = DaemonHealth(), free_port()
    health.enter("running")
    with serving(state, health, Listener(listen=port)):
        yield f"http://127.0.0.1:{port}/"


def drawn(plot):
    """For each panel from the top, its traces by name."""
    plot.scroll_into_view_if_needed()
    expect(plot.locator(".main-svg").first).to_be_visible()
    panels = {}
    for trace in plot.evaluate("plot => plot.data"):
        panels.setdefault(trace["yaxis"], {})[trace["name"]] = trace
    return list(panels.values())
