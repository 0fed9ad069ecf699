"""Using the console as an operator does."""

from playwright.sync_api import expect

expect.set_options(timeout=30_000)

# Anything quicker counts as a double click.
BETWEEN_CLICKS = 480


def press_pedal(page, label):
    # Until its first drawing a page has empty pedals, and for a moment after a change of tab a stale one.
    pedal = page.locator(".pedal:visible:not(:empty)")
    expect(pedal).to_contain_text(label)
    page.wait_for_timeout(BETWEEN_CLICKS)
    expect(pedal).to_contain_text(label)
    page.keyboard.press("Space")
    expect(pedal).not_to_have_text(f"{label}Space")


def click(page, name):
    page.wait_for_timeout(BETWEEN_CLICKS)
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, tab):
    page.get_by_role("link", name=tab, exact=True).click()


def begin_calibration(page, method, by_hand=False):
    go_to(page, "Calibrate")
    page.locator(f"[value='{method}']").click()
    if by_hand:
        page.get_by_text("I place the standards by hand").click()
    press_pedal(page, "Start the calibration")


def calibrate_by_chuck(page, method):
    begin_calibration(page, method)
    press_pedal(page, "Finish and save")
    expect(page.locator("#chosen")).to_contain_text("pass")
    expect(page.locator("#doing")).to_have_text("Idle")


def set_sweep(page, **values):
    go_to(page, "Bench")
    for name, value in values.items():
        page.locator(f"[name={name}]").fill(value)
    click(page, "Save to the bench file")
    expect(page.locator("#notice")).to_contain_text("The sweep is saved")
