"""Install vnalab into a clean environment outside the checkout, and use it there.

Run: python tests/check_install.py wheel|git. The second installs what is committed.
"""

import http.cookiejar
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import urllib.request
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PATIENCE = 400


def run(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True, timeout=PATIENCE, stdout=subprocess.DEVNULL)


def built_wheel(folder):
    """From a copy, because setuptools would pack whatever an earlier build has left behind."""
    litter = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "vnalab-demo")
    source = shutil.copytree(CHECKOUT, folder / "source", ignore=litter)
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", source, cwd=folder)
    shutil.rmtree(source)
    return next(folder.glob("vnalab-*.whl"))


def check_console(command, folder):
    arguments = [command, "console", "--demo", "--no-browser", "--port", "0"]
    with subprocess.Popen(arguments, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        deadline = threading.Timer(60, process.kill)
        deadline.start()
        try:
            address = process.stdout.readline().strip()
            cookies = urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
            browser = urllib.request.build_opener(urllib.request.ProxyHandler({}), cookies)
            assert b"STOP" in browser.open(address, timeout=30).read()
            scripts = [
                path.name for path in CHECKOUT.glob("vnalab/*/static/*") if path.suffix in (".js", ".css")
            ]
            for name in (*scripts, "plotly.js"):
                assert browser.open(f"{address.partition('?')[0]}static/{name}", timeout=30).read(), name
        finally:
            deadline.cancel()
            process.terminate()


def check(origin):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "env", symlinks=os.name != "nt")
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        package = built_wheel(folder) if origin == "wheel" else f"git+{CHECKOUT.as_uri()}"
        pip = [sys.executable, "-m", "pip", "--python", folder / "env"]
        run(*pip, "install", "--quiet", "--no-compile", package, cwd=folder)
        run(scripts / "vnalab", "demo", cwd=folder)
        check_console(scripts / "vnalab", folder)
    print(f"Installed from {origin}: the demo and the console work.")


if __name__ == "__main__":
    check(*sys.argv[1:])
