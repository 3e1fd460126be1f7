"""A real Chromium for the console's tests and benchmark."""

import contextlib
import os
import shutil

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


def find_browser():
    return os.environ.get("OTBRIDGE_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)


@contextlib.asynccontextmanager
async def open_page(url):
    """At a laptop's size. On leaving, it fails if the page had a script error or fetched anything from elsewhere."""
    from playwright.async_api import async_playwright

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=find_browser(), args=["--disable-quic", "--no-proxy-server"]
        )
        page, faults = await browser.new_page(viewport={"width": 1366, "height": 720}), []
        page.on("pageerror", lambda error: faults.append(error))  # playwright 1.48 takes no built-in method
        page.on(
            "request",
            lambda request: request.url.startswith((url.partition("?")[0], "data:")) or faults.append(request.url),
        )
        page.on("dialog", lambda dialog: dialog.accept())
        await page.goto(url)
        yield page
        await browser.close()
    assert faults == []
