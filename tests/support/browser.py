"""A headless Chromium whose pages may reach nothing but this machine's loopback."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.peers import require_program

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_OWN = ("http://127.0.0.1:", "file:", "data:")


@asynccontextmanager
async def browser_page(width=1440, height=900, **options):
    """Fails at the end if a script raised, opened a dialog or asked for anything from elsewhere."""
    program, faults = require_program("chromium"), []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=_QUIET)
        page = await browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(90_000)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: faults.append(dialog) or dialog.dismiss())
        page.on("request", lambda asked: asked.url.startswith(_OWN) or faults.append(asked.url))
        try:
            yield page
        finally:
            await browser.close()
    assert not faults, faults
