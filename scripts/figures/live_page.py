"""docs/images/live-page.png: the console during an emulated hunt, on a desktop and on a phone, as Chromium draws it."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from doakit import hw
from doakit.sim import load_scenario

ROOT = Path(__file__).parents[2]
IMAGE = ROOT / "docs" / "images" / "live-page.png"
HEIGHT, DESKTOP, PHONE, GAP = 1080, 1240, 375, 25
SECONDS, SPEED = 40, 70


def screenshots(url: str) -> list[Image.Image]:
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_default_timeout(180_000)
        page.goto(url)
        page.locator("#signals tr").get_by_text("145.050").or_(page.get_by_text("145.049")).first.click()
        page.wait_for_timeout(1000 * SECONDS)
        shots = []
        for width in (DESKTOP, PHONE):
            page.set_viewport_size({"width": width, "height": HEIGHT})
            page.wait_for_selector("#direction.paused")
            page.wait_for_selector("#direction:not(.paused)")
            page.wait_for_timeout(500)
            shots.append(Image.open(io.BytesIO(page.screenshot())))
        return shots


def main() -> None:
    scene = load_scenario(ROOT / "sim" / "fox-hunt.toml")
    scene = scene.replace(station=dict(scene.station) | {"speed": SPEED})
    with hw.Emulator(scene, "kraken://127.0.0.1:0", gpsd="127.0.0.1:0", frame=32_768) as radio:
        command = [sys.executable, "-m", "doakit", "stream", radio.address, "--array", "uca:5:0.35:cw", "--signals"]
        command += ["--gpsd", radio.gpsd, "--listen", "0"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as stream:
            try:
                desktop, phone = screenshots(next(line for line in stream.stderr if "#token=" in line).split()[-1])
            finally:
                stream.terminate()
    both = Image.new("RGB", (DESKTOP + GAP + PHONE, max(desktop.height, phone.height)), "white")
    both.paste(desktop)
    both.paste(phone, (DESKTOP + GAP, 0))
    both.quantize(255).save(IMAGE, optimize=True)


if __name__ == "__main__":
    main()
