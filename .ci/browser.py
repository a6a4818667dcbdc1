"""Open the built manual from disk in headless Chromium, as a reader with no network would.

python .ci/browser.py SITE [SCREENSHOTS]
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def watch(page: Page, problems: list[str]) -> None:
    page.on("pageerror", lambda error: problems.append(f"{page.url}: {error}"))
    page.on("console", lambda m: m.type == "error" and problems.append(f"{page.url}: {m.text}"))
    page.route("http*://**", lambda route: (problems.append(route.request.url), route.abort()))


def check_mathematics(page: Page, problems: list[str]) -> None:
    """Every formula on the page is typeset, and none of them as an error."""
    if count := page.locator(".math").count():
        expect(page.locator(".math mjx-container")).to_have_count(count, timeout=30_000)
        problems += page.locator("mjx-merror").all_inner_texts()


def main(site: Path, screenshots: Path | None) -> list[str]:
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        return ["Install Chromium, and put it on the PATH."]
    problems: list[str] = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        watch(page, problems)
        for path in sorted([*site.glob("*.html"), *site.glob("vignettes/*.html")]):
            page.goto(path.as_uri())
            check_mathematics(page, problems)
            if screenshots:
                page.screenshot(path=screenshots / f"{path.stem}.png", full_page=True)

        page.goto((site / "index.html").as_uri())
        page.locator("input.sidebar-search").fill("periodogram")
        page.keyboard.press("Enter")
        expect(page.locator("#search-results a[href^='sqr.html']").first).to_be_visible()
        if screenshots:
            page.screenshot(path=screenshots / "search.png")
    return problems


if __name__ == "__main__":
    site, *screenshots = (Path(name).resolve() for name in sys.argv[1:])
    found = main(site, screenshots[0] if screenshots else None)
    print(*found, f"{len(found)} problems in the manual", sep="\n")
    sys.exit(bool(found))
