"""Finding the text of a page that cannot be read."""

from pathlib import Path

SCRIPT = Path(__file__).with_suffix(".js").read_text("utf-8")


def faults(driver) -> list[str]:
    """Visible text that overlaps other text or is clipped, and numbers that break across lines.

    It reads HTML and the <text> of inline SVG, but no letters that are drawn as paths. Text that
    needs scrolling down is fine, and text that needs scrolling sideways is clipped.
    """
    return driver.execute_script(f"{SCRIPT}\nreturn faults();")
