"""A real nginx with the shipped snippets, changed only in where they write."""

import signal
import subprocess
from contextlib import contextmanager

from tests.support import debian
from tests.support.availability import ROOT
from tests.support.processes import free_port, get, wait_for

_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def program():
    return debian.program("nginx", ["nginx"])


class Nginx:
    def __init__(self, process, url):
        self.process, self.url = process, url

    def reopen_logs(self):
        self.process.send_signal(signal.SIGUSR1)


@contextmanager
def running(folder, snippets, syslog="", http="", server="", pages='return 200 "page";'):
    for snippet in (ROOT / "plugins/nginx").glob("*.conf"):
        text = snippet.read_text().replace("/var/log/nginx", str(folder))
        text = text.replace("/etc/nginx/stream-retention", str(ROOT / "plugins/browser"))
        (folder / snippet.name).write_text(text.replace("127.0.0.1:10096", syslog))
    address = f"127.0.0.1:{free_port()}"
    (folder / "nginx.conf").write_text(f"""
        daemon off; worker_processes 2; pid nginx.pid; user root; events {{}}
        http {{
            {" ".join(f"{name}_temp_path .;" for name in _TEMPORARY)}
            access_log off; include format.conf; {http}
            server {{
                listen {address}; {server}
                {" ".join(f"include {name}.conf;" for name in snippets)}
                location = /up {{ access_log off; return 200; }}
                location /missing {{ return 404; }}
                location / {{ {pages} }}
            }}
        }}""")
    command = [program(), "-p", folder, "-c", "nginx.conf", "-e", "errors"]
    process = subprocess.Popen(command)
    try:
        wait_for(lambda: process.poll() is not None or get(f"http://{address}/up")[0], "nginx")
        assert process.poll() is None, (folder / "errors").read_text()
        yield Nginx(process, f"http://{address}")
    finally:
        process.terminate()
        process.wait()
