"""Every screen of the console as a picture, and how responsive it stays.

Run: python -m benchmarks.console_screens DIR [WIDTH HEIGHT light|dark]
"""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

from tests.helpers import start_command
from tests.vnalab.console.pages import (
    begin_calibration,
    calibrate_by_chuck,
    click,
    go_to,
    press_pedal,
    set_sweep,
)

LONGEST_FRAME = """() => new Promise((resolve) => {
  let last = performance.now(), longest = 0;
  const end = last + 4000, frame = (now) => {
    [longest, last] = [Math.max(longest, now - last), now];
    now < end ? requestAnimationFrame(frame) : resolve(longest);
  };
  requestAnimationFrame(frame);
})"""


@contextmanager
def console(width: int, height: int, scheme: str, *options: object) -> Iterator[Page]:
    process = start_command("console", "--demo", "--no-browser", *options)
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": width, "height": height}, color_scheme=scheme)
            page.on("pageerror", lambda error: print("Page error:", error))
            page.goto(process.stdout.readline().strip())
            yield page
    finally:
        process.terminate()
        print(process.communicate()[0], end="")


def screens(out: Path, *look: object) -> None:
    def shoot(name: str) -> None:
        page.wait_for_timeout(900)
        page.screenshot(path=out / f"{name}.png")

    with console(*look) as page:
        press_pedal(page, "Connect and check")
        expect(page.locator(".pedal:visible")).to_contain_text("Next")
        shoot("1-bench")
        go_to(page, "Calibrate")
        shoot("2-methods")
        begin_calibration(page, "srm-half", by_hand=True)
        for role in ("short", "open", "match", "network", "network_short", "network_open", "network_match"):
            if role == "network":
                page.get_by_text("Simulate a poor touchdown").click()
            press_pedal(page, f"Measure {role}")
            if role == "network":
                shoot("3-bad-touchdown")
                press_pedal(page, "Measure it again")
            if role == "network_open":
                shoot("4-guided")
        press_pedal(page, "Finish and save")
        shoot("5-result")
        go_to(page, "Live")
        page.get_by_label("Device").first.select_option("stepped_line")
        press_pedal(page, "Sweep")
        page.wait_for_timeout(1000)
        shoot("6-live")
        press_pedal(page, "Hold")
        go_to(page, "Teach")
        press_pedal(page, "Start teaching")
        for name in ("Go there", "The probes are on it", "Touch"):
            click(page, name)
        shoot("7-teach")
        click(page, "Leave without saving")
        go_to(page, "Wafer map")
        press_pedal(page, "Start the map")
        press_pedal(page, "Yes, start")
        page.get_by_label("Show").select_option(label="ft")
        page.wait_for_function("() => document.querySelector('progress').value > 0.65", timeout=120_000)
        page.locator("canvas").click()
        shoot("8-map")
        page.keyboard.press("Escape")
        go_to(page, "Runs")
        shoot("9-runs")
    with console(*look, "--ports", 4) as page:
        begin_calibration(page, "half-leaky", by_hand=True)
        for name in ("thru13_shorts", "thru24_shorts"):
            press_pedal(page, f"Measure {name}")
        shoot("10-four-ports")


def responsiveness(*look: object) -> None:
    with console(*look, "--dies", 10_000) as page:
        set_sweep(page, points="10001")
        calibrate_by_chuck(page, "lrm")
        go_to(page, "Live")
        page.get_by_label("Device").first.select_option("amplifier")
        press_pedal(page, "Sweep")
        page.wait_for_timeout(3000)
        print(f"Live, 10,001 points: the longest frame is {page.evaluate(LONGEST_FRAME):.0f} ms")
        press_pedal(page, "Hold")
        go_to(page, "Wafer map")
        press_pedal(page, "Start the map")
        press_pedal(page, "Yes, start")
        page.wait_for_timeout(3000)
        print(f"Map, 10,000 dies: the longest frame is {page.evaluate(LONGEST_FRAME):.0f} ms")


if __name__ == "__main__":
    width, height, scheme = sys.argv[2:5] or (1366, 768, "light")
    screens(Path(sys.argv[1]), int(width), int(height), scheme)
    if not sys.argv[2:]:
        responsiveness(int(width), int(height), scheme)
